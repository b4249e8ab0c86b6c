# A larger general model, for a machine with many CPU cores: pass --trainer.accelerator cpu --trainer.devices N.
# GPUs would idle, because each rank spends most of an epoch making its examples, and then takes them one at a time.
model:
  class_path: spread_zoo.training.GeneralModule
  init_args: {width: 256, depth: 4, heads: 8, rows: 400, lr: 0.002}
data:
  class_path: spread_zoo.training.ContextData
  init_args: {runs: 100, most_variables: 300, batch_size: 8, steps_per_epoch: 500}
trainer:
  max_epochs: 400
averaging: 0.999
patience: 0
