# One DiT for edge filters of 8 to 32 layers. The sizes 11, 14, 18, 22, 27 and 30 are left out, to test it on them.
model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {width: 96, depth: 5, patch: 2, lr: 0.0012}
data:
  class_path: spread_zoo.training.FamilyData
  init_args:
    family: thin-film
    n_var: [8, 9, 10, 12, 13, 15, 16, 17, 19, 20, 21, 23, 24, 25, 26, 28, 29, 31, 32]
    max_evals: 76000000
    val_tasks: 2
    polish: 0.7
    batch_size: 64
    steps_per_epoch: 1000
trainer:
  max_epochs: 36
