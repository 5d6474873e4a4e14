from . import measure as measure
from . import solvers as solvers
from .engine.recipe import Recipe as Recipe
from .engine.run import Result as Result
from .engine.run import Run as Run
from .tasks.calls import apply as apply
from .tasks.calls import start as start
from .tasks.deblur import deblur as deblur
from .tasks.degrade import degrade as degrade
from .tasks.denoise import denoise as denoise
from .tasks.impulses import remove_impulses as remove_impulses
from .tasks.inpaint import inpaint as inpaint
from .tasks.metal import reduce_metal as reduce_metal
from .tasks.noise_estimate import NoiseEstimate as NoiseEstimate
from .tasks.noise_estimate import estimate_noise as estimate_noise
from .tasks.psf import disc_psf as disc_psf
from .tasks.psf import gaussian_psf as gaussian_psf
from .tasks.psf import motion_psf as motion_psf
from .tasks.recipes import load_recipe as load_recipe
from .tasks.sweep import Sweep as Sweep
from .tasks.sweep import sweep as sweep
from .tasks.zoom import zoom as zoom
from .warning import RestoreWarning as RestoreWarning

__version__: str
