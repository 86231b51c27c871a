//! `potts`, `clock` and `xy`: every class is a state of the spin, and all are relaxed at once.

use std::f64::consts::FRAC_PI_2;

use ndarray::Array2;

use super::board::{Board, Dynamics, Total, match_energy};
use super::start::below;
use super::{FEWEST_PAIRS, Relaxation, Spin};
use crate::models::classifier::{ABSENT, GAP, Lattice};
use crate::numeric::scalar::keyed;
use crate::options::Model;

/// The energy of a pair by the difference of its labels. A pair with an absent cell differs by more
/// than the table is long, and so reads its last entry, zero.
struct PairEnergy(Vec<i64>);

impl PairEnergy {
    /// The energy of two equal spins.
    const UNIT: f64 = (1u64 << 34) as f64;

    fn new(model: Model, levels: usize) -> Self {
        let energy = |difference: usize| match model {
            Model::Potts => f64::from(difference == 0),
            _ => (FRAC_PI_2 * difference as f64 / levels as f64).cos(),
        };
        Self(
            (0..levels)
                .map(|difference| (energy(difference) * Self::UNIT).round() as i64)
                .chain([0])
                .collect(),
        )
    }

    #[inline(always)]
    fn between(&self, a: u16, b: u16) -> i64 {
        self.0[usize::from(a.abs_diff(b)).min(self.0.len() - 1)]
    }

    /// Over the pairs whose ends both hold a class.
    fn total(&self, board: &Board) -> Total {
        let mut total = Total { energy: 0, pairs: 0 };
        board.for_each_pair(|a, b| {
            let counts = i64::from(a.max(b) < GAP);
            total.energy += counts * self.between(a, b);
            total.pairs += counts;
        });
        total
    }
}

struct Run<'a> {
    board: Board,
    energy: &'a PairEnergy,
    /// The free cells of each colour: index on the board, and place in the scene.
    free: [Vec<(u32, u64)>; 2],
    /// Index and former label of each cell that the last half-sweep changed.
    changed: Vec<(u32, u16)>,
    levels: usize,
    key: u64,
}

impl<'a> Run<'a> {
    fn new(spin: &Spin, lattice: &Lattice, energy: &'a PairEnergy, key: u64) -> Self {
        let board = Board::new(&spin.majority_start(lattice, key));
        let mut free = [Vec::new(), Vec::new()];
        let corner = (lattice.window.x + lattice.window.y as isize).rem_euclid(2) as usize;
        for (y, row) in lattice.labels.rows().into_iter().enumerate() {
            for (x, _) in row.iter().enumerate().filter(|cell| *cell.1 == GAP) {
                free[(corner + x + y) % 2].push((board.index(x, y) as u32, lattice.place(x, y)));
            }
        }
        Self { board, energy, free, changed: Vec::new(), levels: spin.levels.count, key }
    }
}

impl Dynamics for Run<'_> {
    fn half_sweep(&mut self, colour: usize, number: u64, sign: i64) -> i64 {
        let (key, mut total) = (keyed(!self.key, number), 0);
        self.changed.clear();
        for &(cell, place) in &self.free[colour] {
            let index = cell as usize;
            let (old, new) =
                (self.board.cells[index], below(keyed(key, place), self.levels) as u16);
            let around = self.board.neighbours(index).map(|neighbour| self.board.cells[neighbour]);
            let change: i64 = around
                .iter()
                .map(|&other| self.energy.between(new, other) - self.energy.between(old, other))
                .sum();
            if change * sign > 0 {
                self.board.cells[index] = new;
                self.changed.push((cell, old));
                total += change;
            }
        }
        total
    }

    fn undo(&mut self) {
        self.changed.drain(..).for_each(|(cell, old)| self.board.cells[cell as usize] = old);
    }
}

/// The mean energy of the observed pairs: the window's own if it has enough, else the scene's.
fn sample_energy(spin: &Spin, lattice: &Lattice, energy: &PairEnergy) -> Option<f64> {
    let own = energy.total(&Board::new(&lattice.labels));
    if own.pairs >= FEWEST_PAIRS {
        return Some(own.mean());
    }
    let sum: f64 = spin
        .differences
        .iter()
        .zip(&energy.0)
        .map(|(&pairs, &energy)| pairs as f64 * energy as f64)
        .sum();
    (spin.sample_pairs() > 0).then(|| sum / spin.sample_pairs() as f64)
}

pub(super) fn run(spin: &Spin, lattice: &Lattice, key: u64) -> (Array2<u16>, Relaxation) {
    const { assert!(ABSENT as usize > 2 * crate::options::MAX_CLASSES) };
    let energy = PairEnergy::new(spin.model, spin.levels.count);
    let mut run = Run::new(spin, lattice, &energy, key);
    let mut total = energy.total(&run.board);
    let target = sample_energy(spin, lattice, &energy);
    let mut relaxation = match_energy(&mut run, &mut total, target);
    if target == Some(0.0) {
        relaxation.cost /= PairEnergy::UNIT * PairEnergy::UNIT;
    }
    (run.board.labels(), relaxation)
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::super::board::cost;
    use super::super::tests::{lattice, random_lattice, spin};
    use super::*;
    use crate::options::Init;

    #[test]
    fn sample_energies_match_those_worked_by_hand() {
        // The observed pairs differ by 0 and 1 along rows, and by 0 and 2 along columns.
        let given = lattice(array![[0, 0, 1], [0, GAP, 3]]);
        let energy = |model| {
            let found = sample_energy(
                &spin(model, Init::Stencil, 4, &given),
                &given,
                &PairEnergy::new(model, 4),
            );
            found.unwrap() / PairEnergy::UNIT
        };
        assert_eq!(energy(Model::Potts), 0.5);
        let (cos_22_5, cos_45) = (0.923_879_532_5, std::f64::consts::FRAC_1_SQRT_2);
        assert!((energy(Model::Clock) - (2.0 + cos_22_5 + cos_45) / 4.0).abs() < 1e-9);
    }

    #[test]
    fn a_scene_without_observed_pairs_keeps_its_start() {
        let given = lattice(Array2::from_shape_fn((8, 8), |(y, x)| {
            if (x + y) % 2 == 0 { GAP } else { x as u16 / 2 }
        }));
        let model = spin(Model::Clock, Init::Stencil, 4, &given);
        let (labels, relaxation) = run(&model, &given, 1);
        assert_eq!((labels, relaxation.count), (model.majority_start(&given, 1), 0));
    }

    /// Recounts the energy after every half-sweep.
    struct Audited<'a>(Run<'a>, Vec<f64>);

    impl Dynamics for Audited<'_> {
        fn half_sweep(&mut self, colour: usize, number: u64, sign: i64) -> i64 {
            let change = self.0.half_sweep(colour, number, sign);
            self.1.push(self.0.energy.total(&self.0.board).mean());
            change
        }

        fn undo(&mut self) {
            self.0.undo();
            self.1.pop();
        }
    }

    #[test]
    fn the_cost_never_rises_and_the_tracked_energy_equals_a_recount() {
        let mut half_sweeps = 0;
        for seed in 0..120 {
            let (model, init) = (
                [Model::Potts, Model::Clock][seed as usize % 2],
                [Init::Stencil, Init::Random, Init::Fixed][seed as usize % 3],
            );
            let (given, energy) = (random_lattice(seed, 9), PairEnergy::new(model, 9));
            let spin = spin(model, init, 9, &given);
            let Some(target) = sample_energy(&spin, &given, &energy) else { continue };
            let run = Run::new(&spin, &given, &energy, seed);
            let mut total = energy.total(&run.board);
            let mut audited = Audited(run, vec![total.mean()]);
            match_energy(&mut audited, &mut total, Some(target));
            assert_eq!(total, energy.total(&audited.0.board));
            assert!(
                audited.1.is_sorted_by(|&a, &b| cost(a, target) >= cost(b, target)),
                "seed {seed}"
            );
            half_sweeps += audited.1.len() - 1;
        }
        assert!(half_sweeps > 500);
    }
}
