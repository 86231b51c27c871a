//! The ground state of continuous spins, by flexible conjugate gradients with a multigrid preconditioner.
//!
//! The energy of a field `s` is `sum W (A s)^2 + s'A s + sum K (s - rest)^2`, where `A` is the graph
//! Laplacian of the couplings, `W` the stiffness and `K` the springs. Fixed cells keep their value.

mod level;
mod sweep;

use level::Level;
use sweep::{Action, LOOKAHEAD, Sweep, prefetch};

use crate::numeric::lanes::Lanes;
use crate::numeric::plane::map;
use crate::numeric::pyramid::{double, gather, halve};
use crate::numeric::{Plane, kernel};

/// The coefficients of the energy in every cell.
#[derive(Clone)]
pub(crate) struct Energy {
    /// Couplings along rows less those along columns, from -1 to 1.
    pub stretch: Plane,
    /// Couplings along the falling diagonal less those along the rising one.
    pub shear: Plane,
    pub stiffness: Plane,
    pub springs: Option<Plane>,
    /// One where a cell may change, zero where it is fixed.
    pub free: Plane,
}

/// Jacobi step lengths that together damp the upper part of the spectrum: the reciprocal roots of
/// the Chebyshev polynomial on 0.15..1.
const STEPS: [f32; 2] = [1.142_18, 3.643_25];

impl Energy {
    /// The energy of a smooth correction on a grid half as fine. A fixed cell does not pin such a
    /// correction, it only makes a dent in it, so it becomes a spring as stiff as its surroundings.
    fn coarsen(&self, dent: f32) -> Energy {
        let dent = |stiffness: f32| dent * (20.0 * stiffness + 4.0);
        let springs = match &self.springs {
            None => map([&self.free, &self.stiffness], |[free, stiffness]| {
                4.0 * (1.0 - free) * dent(stiffness)
            }),
            Some(springs) => {
                map([&self.free, &self.stiffness, springs], |[free, stiffness, spring]| {
                    4.0 * dent(stiffness)
                        * if free > 0.0 { spring / (spring + dent(stiffness)) } else { 1.0 }
                })
            }
        };
        Energy {
            stretch: halve(&self.stretch),
            shear: halve(&self.shear),
            stiffness: map([&halve(&self.stiffness)], |[stiffness]| 0.25 * stiffness),
            springs: Some(halve(&springs)),
            free: map([&gather(&self.free)], |[share]| f32::from(share > 0.0)),
        }
    }
}

/// How hard to work.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// Grids coarser than the finest. Gaps a few cells wide need none.
    pub coarse_grids: usize,
    pub iterations: usize,
}

/// Moves the free cells of `field` towards the lowest energy. `rest` is where the springs pull to.
pub(crate) fn relax(field: &mut Plane, mut energy: Energy, rest: Option<&Plane>, effort: Effort) {
    let pull = match energy.springs.as_ref().zip(rest) {
        Some((springs, rest)) => map([springs, rest], |[spring, rest]| spring * rest),
        None => Plane::zeros_like(field),
    };
    field.clear_padding();
    let mut grids = Vec::new();
    while grids.len() < effort.coarse_grids && energy.free.width().max(energy.free.height()) > 4 {
        let coarser = energy.coarsen(if grids.is_empty() { 0.4 } else { 1.0 });
        grids.push(Grid::new(std::mem::replace(&mut energy, coarser), true));
    }
    grids.push(Grid::new(energy, !grids.is_empty()));

    let [mut residual, mut direction] = [(); 2].map(|()| Plane::zeros_like(field));
    let Grid { level, scratch, .. } = &mut grids[0];
    Sweep { level, field, scratch, action: Action::Subtract(&pull, &mut residual) }.run();
    // Only the free vectors of the product are ever read, and each is written before it counts.
    let (mut product, mut curvature) = (pull, f64::INFINITY);
    for _ in 0..effort.iterations {
        cycle(&mut grids, &residual, 0);
        let Grid { level, scratch, correction } = &mut grids[0];
        let size = match correction {
            Some(correction) => turn::<false>(
                &level.free,
                &residual,
                correction,
                &product,
                curvature,
                &mut direction,
            ),
            None => turn::<true>(
                &level.free,
                &residual,
                &level.gain,
                &product,
                curvature,
                &mut direction,
            ),
        };
        curvature =
            Sweep { level, field: &mut direction, scratch, action: Action::Store(&mut product) }
                .run();
        let length = (size / curvature) as f32;
        // Only a field that is already at rest, to rounding, gives no step.
        if !(length.is_finite() && curvature > 1e-30) {
            break;
        }
        advance(&level.free, length, field, &direction, &mut residual, &product);
    }
}

struct Grid {
    level: Level,
    scratch: Plane,
    /// The result of a cycle, unless this grid is the only one. It is zero in fixed cells.
    correction: Option<Plane>,
}

impl Grid {
    fn new(energy: Energy, is_cycled: bool) -> Self {
        let zeros = || Plane::zeros_like(&energy.free);
        let (mut scratch, correction) = (zeros(), is_cycled.then(zeros));
        Self { level: Level::new(energy, &mut scratch), scratch, correction }
    }
}

/// Leaves an approximate solution of `Q correction = load` in the first grid.
///
/// The two finest grids are smoothed only on the way up. That halves the work of a V-cycle at the
/// price of symmetry, which `turn` does not rely on.
fn cycle(grids: &mut [Grid], load: &Plane, depth: usize) {
    let [Grid { level, scratch, correction: Some(field) }, coarser @ ..] = grids else { return };
    let mut from_coarser = |load: &Plane| {
        cycle(coarser, &gather(load), depth + 1);
        let correction = coarser.first().and_then(|grid| grid.correction.as_ref());
        correction.map_or_else(
            || Plane::zeros_like(load),
            |correction| double(correction, load.width(), load.height()),
        )
    };
    let start = if depth < 2 {
        from_coarser(load)
    } else {
        let (mut smoothed, mut rest) = (
            map([&level.gain, load], |[gain, load]| STEPS[0] * gain * load),
            Plane::zeros_like(load),
        );
        Sweep { level, field: &mut smoothed, scratch, action: Action::Smooth(load, STEPS[1]) }
            .run();
        Sweep { level, field: &mut smoothed, scratch, action: Action::Subtract(load, &mut rest) }
            .run();
        map([&smoothed, &from_coarser(&rest)], |[smoothed, more]| smoothed + more)
    };
    copy_where_free(&level.free, &start, &level.gain, field);
    for step in STEPS {
        Sweep { level, field, scratch, action: Action::Smooth(load, step) }.run();
    }
}

/// Visits each start in `free`, having asked for the planes' vectors some way ahead.
#[inline(always)]
fn for_each_vector<const N: usize>(
    free: &[usize],
    planes: [*const f32; N],
    mut visit: impl FnMut(usize),
) {
    for (index, &at) in free.iter().enumerate() {
        if let Some(&ahead) = free.get(index + 2 * LOOKAHEAD) {
            planes.into_iter().for_each(|plane| prefetch(plane, ahead));
        }
        visit(at);
    }
}

#[inline(always)]
fn downhill<const SCALE: bool>(guide: &[f32], residual: &[f32], at: usize) -> Lanes {
    if SCALE { Lanes::load(guide, at) * Lanes::load(residual, at) } else { Lanes::load(guide, at) }
}

kernel! {
    /// Sets the next search direction, conjugate to the last, whose `product` with `Q` and `curvature`
    /// are given. Returns the slope along it. `guide` is the preconditioned residual, or with `SCALE`
    /// the diagonal that gives it.
    fn turn<const SCALE: bool>(
        free: &[usize],
        residual: &Plane,
        guide: &Plane,
        product: &Plane,
        curvature: f64,
        direction: &mut Plane,
    ) -> f64 {
        let (residual, guide, product, direction) = (residual.flat(), guide.flat(), product.flat(), direction.flat_mut());
        let (mut slope, mut overlap) = (Lanes::ZERO, Lanes::ZERO);
        for_each_vector(free, [residual.as_ptr(), guide.as_ptr(), product.as_ptr()], #[inline(always)] |at| {
            let downhill = downhill::<SCALE>(guide, residual, at);
            slope = slope + downhill * Lanes::load(residual, at);
            overlap = overlap + downhill * Lanes::load(product, at);
        });
        let keep = Lanes::splat(if curvature.is_finite() { (-overlap.sum() / curvature) as f32 } else { 0.0 });
        for_each_vector(free, [guide.as_ptr(), direction.as_ptr()], #[inline(always)] |at| {
            (downhill::<SCALE>(guide, residual, at) + keep * Lanes::load(direction, at)).store(direction, at);
        });
        slope.sum()
    }

    fn advance(free: &[usize], length: f32, field: &mut Plane, direction: &Plane, residual: &mut Plane, product: &Plane) {
        let (field, direction) = (field.flat_mut(), direction.flat());
        let (residual, product, length) = (residual.flat_mut(), product.flat(), Lanes::splat(length));
        let planes = [field.as_ptr(), direction.as_ptr(), residual.as_ptr(), product.as_ptr()];
        for_each_vector(free, planes, #[inline(always)] |at| {
            (Lanes::load(field, at) + length * Lanes::load(direction, at)).store(field, at);
            (Lanes::load(residual, at) - length * Lanes::load(product, at)).store(residual, at);
        });
    }

    fn copy_where_free(free: &[usize], from: &Plane, gain: &Plane, to: &mut Plane) {
        let (from, gain, to) = (from.flat(), gain.flat(), to.flat_mut());
        for_each_vector(free, [gain.as_ptr(), to.as_ptr()], #[inline(always)] |at| {
            let gated = |value: f32, gain: f32| if gain > 0.0 { value } else { 0.0 };
            Lanes::load(from, at).zip(Lanes::load(gain, at), gated).store(to, at);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::level::tests::{dense, flatten};
    use super::*;
    use crate::numeric::plane::tests::noise;

    /// The largest difference from a direct solve, for data in 0..1 with a hole and scattered gaps.
    fn distance_from_direct_solve(stiffness: f32, with_springs: bool, effort: Effort) -> f64 {
        let (width, height) = (27, 22);
        let scatter = noise(width, height, 1);
        let in_hole = |x: usize, y: usize| (x as f32 - 15.0).hypot(y as f32 - 10.0) < 8.0;
        let energy = Energy {
            stretch: Plane::from_fn(width, height, |x, _| 0.02 * x as f32 - 0.3),
            shear: Plane::from_fn(width, height, |_, y| 0.3 - 0.03 * y as f32),
            stiffness: Plane::filled(width, height, stiffness),
            springs: with_springs
                .then(|| Plane::from_fn(width, height, |x, y| 0.05 * f32::from(in_hole(x, y)))),
            free: Plane::from_fn(width, height, |x, y| {
                f32::from(in_hole(x, y) || scatter.at(x, y) < 0.3)
            }),
        };
        let (mut field, rest) = (noise(width, height, 2), Plane::filled(width, height, 2.0));

        let (mut matrix, mut load) = (dense(&energy), flatten(&field));
        let springs = energy.springs.as_ref().map(flatten);
        for (cell, &free) in flatten(&energy.free).iter().enumerate() {
            if free > 0.0 {
                load[cell] = springs.as_ref().map_or(0.0, |springs| 2.0 * springs[cell]);
            } else {
                matrix.row_mut(cell).fill(0.0);
                matrix[(cell, cell)] = 1.0;
            }
        }
        let direct = matrix.lu().solve(&load).unwrap();
        relax(&mut field, energy, Some(&rest), effort);
        (flatten(&field) - direct).amax()
    }

    #[test]
    fn multigrid_reaches_the_direct_solution() {
        for (stiffness, with_springs) in [(0.0, false), (1.0, true), (100.0, false), (100.0, true)]
        {
            let distance = distance_from_direct_solve(
                stiffness,
                with_springs,
                Effort { coarse_grids: 9, iterations: 40 },
            );
            assert!(distance < 1e-3, "stiffness {stiffness}: {distance}");
        }
    }

    #[test]
    fn one_grid_gets_there_too_but_slowly() {
        let on_one_grid = |iterations| {
            distance_from_direct_solve(1.0, false, Effort { coarse_grids: 0, iterations })
        };
        assert!(on_one_grid(200) < 1e-3);
        assert!(on_one_grid(20) > 1e-2);
    }
}
