//! The energy on one grid in the form that the kernel needs.

use crate::numeric::lanes::{LANES, Lanes};
use crate::numeric::plane::map;
use crate::numeric::scalar::max;
use crate::numeric::{Plane, kernel};

use super::Energy;
use super::sweep::{Action, Sweep};

/// The operator `Q = A (W A + 1) + K` on the free cells of one grid.
pub(super) struct Level {
    /// Couplings to the east, south, south-east and south-west neighbours; zero across an edge.
    pub links: [Plane; 4],
    pub stiffness: Plane,
    pub springs: Option<Plane>,
    /// One over a bound on each row of `Q`, and zero in fixed cells.
    pub gain: Plane,
    /// Where the vectors that hold a free cell start.
    pub free: Vec<usize>,
    /// The same for vectors that hold a free cell or a neighbour of one.
    pub near: Vec<usize>,
    /// The ends of each row's entries in `free` and `near`.
    pub row_ends: Vec<(usize, usize)>,
}

impl Level {
    pub fn new(energy: Energy, scratch: &mut Plane) -> Self {
        let Energy { stretch, shear, mut stiffness, mut springs, mut free } = energy;
        [&mut stiffness, &mut free].into_iter().chain(&mut springs).for_each(Plane::clear_padding);
        let mut level = Self {
            links: links(&stretch, &shear),
            stiffness,
            springs,
            gain: free,
            free: Vec::new(),
            near: Vec::new(),
            row_ends: Vec::new(),
        };
        find_active(&mut level);
        level.gain = gains(&level, scratch);
        level
    }
}

/// Couplings that make the lattice conduct like the tensor `[1 + stretch, shear; shear, 1 - stretch]`.
fn links(stretch: &Plane, shear: &Plane) -> [Plane; 4] {
    // The axes keep a little coupling, so that no row or column of cells comes loose.
    let mut links = [
        map([stretch, shear], |[stretch, shear]| max(1.0 + stretch - shear.abs(), 0.01)),
        map([stretch, shear], |[stretch, shear]| max(1.0 - stretch - shear.abs(), 0.01)),
        map([shear], |[shear]| max(shear, 0.0)),
        map([shear], |[shear]| max(-shear, 0.0)),
    ];
    let (right, bottom) = (stretch.width() - 1, stretch.height() - 1);
    for (link, open_column) in links.iter_mut().zip([Some(right), None, Some(right), Some(0)]) {
        link.clear_padding();
        open_column.into_iter().for_each(|x| (0..=bottom).for_each(|y| link.set(x, y, 0.0)));
    }
    links[1..].iter_mut().for_each(|link| link.row_mut(bottom).fill(0.0));
    links
}

/// By Gershgorin's theorem the eigenvalues of `gain * Q` are at most one.
fn gains(level: &Level, scratch: &mut Plane) -> Plane {
    let mut gain = Plane::zeros_like(&level.gain);
    let mut ones = Plane::filled(gain.width(), gain.height(), 1.0);
    Sweep { level, field: &mut ones, scratch, action: Action::InvertBound(&mut gain) }.run();
    gain
}

kernel! {
    /// Lists the vectors that need work, while `gain` still holds the mask of free cells.
    fn find_active(level: &mut Level) {
        let (mask, stride) = (level.gain.flat(), level.gain.stride());
        for start in level.gain.body().step_by(stride) {
            for at in (start..start + level.gain.width()).step_by(LANES) {
                let column = |at: usize| mask[at - stride] + mask[at] + mask[at + stride];
                if Lanes::load(mask, at).any_positive() {
                    level.free.push(at);
                    level.near.push(at);
                } else if (Lanes::load(mask, at - stride) + Lanes::load(mask, at + stride)).any_positive()
                    || column(at - 1) + column(at + LANES) > 0.0
                {
                    level.near.push(at);
                }
            }
            level.row_ends.push((level.free.len(), level.near.len()));
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    pub fn flatten(plane: &Plane) -> DVector<f64> {
        DVector::from_iterator(
            plane.width() * plane.height(),
            plane.to_array().into_iter().map(f64::from),
        )
    }

    /// `Q` as a dense matrix over all cells, from the definition.
    pub fn dense(energy: &Energy) -> DMatrix<f64> {
        let (width, height) = (energy.free.width(), energy.free.height());
        let mut a = DMatrix::<f64>::zeros(width * height, width * height);
        for (link, (dx, dy)) in
            links(&energy.stretch, &energy.shear).iter().zip([(1, 0), (0, 1), (1, 1), (-1, 1)])
        {
            for ((y, x), &strength) in link.to_array().indexed_iter().filter(|cell| *cell.1 != 0.0)
            {
                let (i, j) = (y * width + x, (y + dy) * width + x.wrapping_add_signed(dx));
                for (row, column, sign) in [(i, i, 1.0), (j, j, 1.0), (i, j, -1.0), (j, i, -1.0)] {
                    a[(row, column)] += sign * f64::from(strength);
                }
            }
        }
        let diagonal = |plane: &Plane| DMatrix::from_diagonal(&flatten(plane));
        let q = &a * diagonal(&energy.stiffness) * &a + &a;
        energy.springs.iter().fold(q, |q, springs| q + diagonal(springs))
    }
}
