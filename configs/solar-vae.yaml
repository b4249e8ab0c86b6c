model:
  class_path: spread_zoo.training.VAEModule
  init_args: {lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: solar, tasks: 24, n: 200, polish: 0.5, batch_size: 256}
trainer:
  max_epochs: 12
