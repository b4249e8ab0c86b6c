# An inverse model of a torch family, for GPUs. Pass configs/devices/gpus.yaml too, and --data.family file.py:name.
# The ranks share the teacher's 100,000 or so pairs, and each sharpens its own samples. This has not been run on a GPU.
model:
  class_path: spread_zoo.training.DDPMModule
  init_args: {width: 384, depth: 5, lr: 0.001}
data:
  class_path: spread_zoo.training.FamilyData
  init_args: {family: lamp, max_evals: 400000000, val_tasks: 64, batch_size: 4096, steps_per_epoch: 1000}
trainer:
  max_epochs: 40
