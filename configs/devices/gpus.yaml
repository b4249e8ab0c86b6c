# Every GPU of a machine. Pass it as a further --config, beside the one for the model and the data.
trainer:
  accelerator: gpu
  devices: -1
  strategy: ddp
  precision: bf16-mixed  # a GPU that has no bf16 gets 16-mixed
