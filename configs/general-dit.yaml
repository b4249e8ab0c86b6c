model:
  class_path: spread_zoo.training.GeneralDiTModule
  init_args: {width: 32, depth: 2, heads: 2}
data:
  class_path: spread_zoo.training.TrialData
  init_args: {runs: 120, rounds: 2, epochs_per_round: 1, steps_per_epoch: 400}
trainer:
  max_epochs: 4
patience: 0
