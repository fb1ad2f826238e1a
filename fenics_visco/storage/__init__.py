"""Output folders, field files and checkpoints."""

from fenics_visco.storage.checkpoint import load_checkpoint, save_checkpoint

__all__ = ["load_checkpoint", "save_checkpoint"]
