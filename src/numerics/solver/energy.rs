//! What the solver minimises.

use crate::numerics::Plane;

/// The coefficients of the energy in every cell.
#[derive(Clone)]
pub(crate) struct Energy {
    /// Couplings along rows less those along columns, from -1 to 1. Like the shear it changes
    /// slowly, and is given at half the resolution.
    pub stretch: Plane,
    /// Couplings along the falling diagonal less those along the rising one.
    pub shear: Plane,
    pub stiffness: Plane,
    pub springs: Option<Plane>,
    /// One where a cell may change, zero where it is fixed.
    pub free: Plane,
    /// Zero in the cells that nothing couples to, if there are any, and one elsewhere.
    pub open: Option<Plane>,
}
