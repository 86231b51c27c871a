//! The energy on one grid in the form that the kernel needs.

use pulp::Simd;

use super::blocks::Blocks;
use super::energy::Energy;
use crate::numerics::Plane;
use crate::numerics::arithmetic::Arithmetic;
use crate::numerics::plane::update;
use crate::numerics::pyramid::double_row;
use crate::numerics::vector::{Vector, vectorised};

/// The axes keep this much coupling, so that no row or column of cells comes loose.
const LEAST_LINK: f32 = 0.01;

/// The operator `Q = A (W A + 1) + K` on the free cells of one grid.
pub(super) struct Level {
    /// Couplings to the east, to the south, and along a diagonal: south-east if positive, else
    /// south-west. They are zero across an edge.
    pub links: [Plane; 3],
    pub stiffness: Plane,
    pub springs: Option<Plane>,
    /// One over a bound on each row of `Q`, and zero in fixed cells.
    pub gain: Plane,
    pub free: Blocks,
    /// The blocks that hold a free cell or a neighbour of one.
    pub near: Blocks,
}

/// The force that it takes to move one cell while its neighbours stay.
#[inline(always)]
pub(super) fn own_stiffness<T: Arithmetic>(stiffness: T) -> T {
    stiffness.constant(20.0) * stiffness + stiffness.constant(4.0)
}

impl Level {
    /// Its gain is about one over the diagonal of `Q`: enough to precondition, though not to smooth.
    pub fn with_diagonal_gain(energy: Energy) -> Self {
        let (level, mut gain) = Self::without_gain(energy);
        let (springs, has_springs) = (level.springs.as_ref(), f32::from(level.springs.is_some()));
        let planes = [&level.stiffness, springs.unwrap_or(&level.stiffness)];
        update(&mut gain, planes, |free, [stiffness, spring]| {
            free / (own_stiffness(stiffness) + has_springs * spring)
        });
        Self { gain, ..level }
    }

    /// Also gives back the plane of free cells.
    pub fn without_gain(energy: Energy) -> (Self, Plane) {
        let Energy { stretch, shear, mut stiffness, mut springs, mut free, open } = energy;
        [&mut stiffness, &mut free].into_iter().chain(&mut springs).for_each(Plane::clear_padding);
        let links = links([&stretch, &shear], &free, open);
        let ([blocks, near], gain) =
            (Blocks::free_and_near(&free, &links[2]), Plane::filled(0, 0, 0.0));
        (Self { links, stiffness, springs, gain, free: blocks, near }, free)
    }
}

/// Couplings that make the lattice conduct like the tensor `[1 + stretch, shear; shear, 1 - stretch]`.
#[inline(always)]
fn conducting<S: Simd>(simd: S, [stretch, shear]: [&Plane; 2], like: &Plane) -> [Plane; 3] {
    let (width, height) = (like.width(), like.height());
    let [mut east, mut south, mut slant] = [(); 3].map(|()| Plane::unset(width, height));
    let (one, least) = (Vector::splat(simd, 1.0), Vector::splat(simd, LEAST_LINK));
    for y in 0..height {
        slant.write_vectors(
            y,
            #[inline(always)]
            |row| double_row(simd, shear, y, width, row),
        );
        south.write_vectors(
            y,
            #[inline(always)]
            |south| {
                double_row(simd, stretch, y, width, south);
                east.write_vectors(
                    y,
                    #[inline(always)]
                    |east| {
                        let slant = slant.run(simd, y, east.len());
                        for (at, (east, south)) in east.iter_mut().zip(south).enumerate() {
                            let (stretch, shear) = (Vector::new(simd, *south), slant.at(at).abs());
                            *east = (one + stretch - shear).at_least(least).lanes;
                            *south = (one - stretch - shear).at_least(least).lanes;
                        }
                    },
                );
            },
        );
    }
    [east, south, slant]
}

/// The couplings of a grid, without those that would cross its edges or a closed cell.
fn links(directions: [&Plane; 2], like: &Plane, open: Option<Plane>) -> [Plane; 3] {
    let [mut east, mut south, mut shear] = vectorised!(|simd| conducting(simd, directions, like));
    if let Some(mut open) = open {
        open.extend_edges();
        let [here, left, right, below, below_left, below_right] =
            [(0, 0), (-1, 0), (1, 0), (0, 1), (-1, 1), (1, 1)].map(|(dx, dy)| open.shifted(dx, dy));
        update(&mut east, [here, right], |link, [a, b]| link * a * b);
        update(&mut south, [here, below], |link, [a, b]| link * a * b);
        // A diagonal needs its whole square, or it would slip through a slanting line of cells.
        update(
            &mut shear,
            [here, below, right, below_right, left, below_left],
            |link, [a, b, c, d, e, f]| link * a * b * if link > 0.0 { c * d } else { e * f },
        );
        [&mut east, &mut south, &mut shear].into_iter().for_each(Plane::clear_padding);
    }
    let (right, bottom) = (east.width() - 1, east.height() - 1);
    for y in 0..=bottom {
        east.set(right, y, 0.0);
        shear.set(right, y, shear.at(right, y).min(0.0));
        shear.set(0, y, shear.at(0, y).max(0.0));
    }
    [&mut south, &mut shear].into_iter().for_each(|link| link.row_mut(bottom).fill(0.0));
    [east, south, shear]
}

#[cfg(test)]
pub(super) mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::numerics::plane::map;
    use crate::numerics::scalar::max;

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
        let [east, south, slant] = links([&energy.stretch, &energy.shear], &energy.free, None);
        let [falling, rising] =
            [1.0, -1.0].map(|sign| map([&slant], |[slant]| max(sign * slant, 0.0)));
        for (link, (dx, dy)) in
            [east, south, falling, rising].iter().zip([(1, 0), (0, 1), (1, 1), (-1, 1)])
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
