model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {depth: 3, lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: uav, tasks: 32, n: 200, batch_size: 256}
trainer:
  max_epochs: 12
