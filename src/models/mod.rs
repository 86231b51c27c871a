//! The models. They work on arrays and know nothing of files or the terminal.

pub(crate) mod canvas;
pub(crate) mod classifier;
mod neighbours;
pub(crate) mod soft_potts;
pub(crate) mod spartan;
pub(crate) mod spin;
mod svm;
