model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {depth: 3, lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: lamp, tasks: 16, n: 1000, steps: 40, polish: 0.7, batch_size: 256}
trainer:
  max_epochs: 12
