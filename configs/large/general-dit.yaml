# A larger DiT-MOO for any size. It needs CPU cores, not GPUs: pass --trainer.accelerator cpu --trainer.devices N.
# On 240 runs, a width of 64 overfits after about 4 passes and gains nothing on 16 (docs/general.md). So this config
# spends on data: 80 times the runs, about 10 hours of one CPU core that the ranks share out, and on 8 ranks 7 passes.
model:
  class_path: spread_zoo.training.GeneralDiTModule
  init_args: {width: 64, depth: 3, heads: 4, lr: 0.002}
data:
  class_path: spread_zoo.training.TrialData
  init_args: {runs: 4800, rounds: 4, epochs_per_round: 2, batch_size: 128, steps_per_epoch: 500}
trainer:
  max_epochs: 20
averaging: 0.997
patience: 0
