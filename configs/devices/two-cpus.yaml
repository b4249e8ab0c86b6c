# Two processes on the CPU: a rehearsal of a run on several GPUs.
trainer:
  accelerator: cpu
  devices: 2
  strategy: ddp
  precision: bf16-mixed
