model:
  class_path: spread_zoo.training.VAEModule
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: solar, tasks: 24, n: 200, polish: 0.5, batch_size: 256}
trainer:
  max_epochs: 12
