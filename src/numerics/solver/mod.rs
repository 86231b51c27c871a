//! The ground state of continuous spins, by flexible conjugate gradients with a multigrid preconditioner.
//!
//! The energy of a field `s` is `sum W (A s)^2 + s'A s + sum K (s - rest)^2`, where `A` is the graph
//! Laplacian of the couplings, `W` the stiffness and `K` the springs. Fixed cells keep their value.

mod blocks;
mod descent;
mod energy;
mod laplacian;
mod level;
mod multigrid;
mod sweep;

pub(crate) use descent::{Effort, relax};
pub(crate) use energy::Energy;
