# Airfoil sections. Training needs the `airfoil` extra.
model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {width: 192, depth: 4, lr: 0.002}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: airfoil, max_evals: 6000000, margin: 0.02, polish: 0.6, batch_size: 256, steps_per_epoch: 1000}
trainer:
  max_epochs: 24
