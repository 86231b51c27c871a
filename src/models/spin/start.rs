//! Initial states: votes in a square stencil that grows until they give a clear majority.

use ndarray::Array2;

use super::Spin;
use crate::models::classifier::{GAP, Lattice};
use crate::numeric::scalar::keyed;
use crate::options::Init;

/// Visits the observed labels exactly `radius` cells from a cell, along a row or column at least.
#[inline(always)]
pub(super) fn for_each_in_ring(
    labels: &Array2<u16>,
    x: usize,
    y: usize,
    radius: usize,
    mut visit: impl FnMut(u16),
) {
    let (height, width) = labels.dim();
    let Some(cells) = labels.as_slice() else { return };
    let mut visit = |label: u16| {
        if label < GAP {
            visit(label);
        }
    };
    for row in y.saturating_sub(radius)..(y + radius + 1).min(height) {
        let line = &cells[row * width..][..width];
        if row.abs_diff(y) == radius {
            line[x.saturating_sub(radius)..(x + radius + 1).min(width)]
                .iter()
                .copied()
                .for_each(&mut visit);
        } else {
            [x.wrapping_sub(radius), x + radius]
                .into_iter()
                .filter_map(|x| line.get(x))
                .copied()
                .for_each(&mut visit);
        }
    }
}

/// A whole number below `count`.
#[inline(always)]
pub(super) fn below(random: u64, count: usize) -> usize {
    (((random >> 32) * count as u64) >> 32) as usize
}

/// Whether each cell has an observation within `radius` along both axes. Deep in a cloud this saves
/// looking through an empty stencil.
fn sees_data(labels: &Array2<u16>, radius: usize) -> Vec<u8> {
    let mut seen: Vec<u8> = labels.iter().map(|&label| u8::from(label < GAP)).collect();
    // The ends of neighbouring rows count as adjacent here, which only costs a needless look.
    for step in [1, labels.ncols()] {
        let before = seen.clone();
        for shift in (1..=radius).map(|distance| (distance * step).min(before.len())) {
            seen.iter_mut().zip(&before[shift..]).for_each(|(cell, other)| *cell |= other);
            seen[shift..].iter_mut().zip(&before).for_each(|(cell, other)| *cell |= other);
        }
    }
    seen
}

impl Spin {
    /// Gives each gap the label that `vote` finds, from its column, row and a random number.
    fn start_with(
        &self,
        lattice: &Lattice,
        key: u64,
        mut vote: impl FnMut(usize, usize, u64) -> Option<u16>,
    ) -> Array2<u16> {
        let (mut labels, sees_data) =
            (lattice.labels.clone(), sees_data(&lattice.labels, self.radius));
        for (y, (mut row, sees_data)) in
            labels.rows_mut().into_iter().zip(sees_data.chunks(lattice.window.width)).enumerate()
        {
            for (x, label) in row.iter_mut().enumerate().filter(|cell| *cell.1 == GAP) {
                let random = keyed(key, lattice.place(x, y));
                let voted = if self.init == Init::Random || sees_data[x] == 0 {
                    None
                } else {
                    vote(x, y, random)
                };
                let fallback =
                    || lattice.fallback_at(x, y).filter(|_| self.init == Init::Multiscale);
                *label = voted
                    .or_else(fallback)
                    .unwrap_or_else(|| below(random, self.levels.count) as u16);
            }
        }
        labels
    }

    /// The commonest label in the smallest stencil where one is commonest; a draw among the tied
    /// if none is.
    pub(super) fn majority_start(&self, lattice: &Lattice, key: u64) -> Array2<u16> {
        let (mut counts, mut present) = (vec![0u16; self.levels.count], Vec::new());
        self.start_with(lattice, key, |x, y, random| {
            let (mut most, mut leaders) = (0, 0);
            for radius in 1..=self.radius {
                for_each_in_ring(&lattice.labels, x, y, radius, |label| {
                    let count = &mut counts[usize::from(label)];
                    *count += 1;
                    leaders = if *count > most { 1 } else { leaders + usize::from(*count == most) };
                    most = most.max(*count);
                    present.push(label);
                });
                if leaders == 1 && self.init != Init::Fixed {
                    break;
                }
            }
            // Clearing each count as it is met lists every leader once.
            let (mut skip, mut chosen) = (below(random, leaders), None);
            for label in present.drain(..) {
                if std::mem::take(&mut counts[usize::from(label)]) == most {
                    chosen = if skip == 0 { Some(label) } else { chosen };
                    skip = skip.wrapping_sub(1);
                }
            }
            chosen
        })
    }

    /// The label that agrees with the binary vote of the observations at every threshold: their
    /// median, with larger stencils deciding between two middle values.
    pub(super) fn median_start(&self, lattice: &Lattice, key: u64) -> Array2<u16> {
        let mut seen = Vec::new();
        self.start_with(lattice, key, |x, y, random| {
            seen.clear();
            let (mut low, mut high) = (0, u16::MAX);
            for radius in 1..=self.radius {
                for_each_in_ring(&lattice.labels, x, y, radius, |label| seen.push(label));
                if !seen.is_empty() {
                    seen.sort_unstable();
                    (low, high) = (
                        seen[(seen.len() - 1) / 2].clamp(low, high),
                        seen[seen.len() / 2].clamp(low, high),
                    );
                }
                if low == high {
                    break;
                }
            }
            (!seen.is_empty()).then(|| low + below(random, usize::from(high - low) + 1) as u16)
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::super::tests::{lattice, spin};
    use super::*;
    use crate::options::Model;

    const G: u16 = GAP;

    /// The labels that the first cell starts with, over many seeds.
    fn starts(labels: Array2<u16>, init: Init, median: bool) -> Vec<u16> {
        let mut given = lattice(labels);
        given.fallback = Some(given.labels.mapv(|_| 2));
        let model = spin(Model::Potts, init, 4, &given);
        let start = |key| {
            if median { model.median_start(&given, key) } else { model.majority_start(&given, key) }
        };
        let mut found: Vec<u16> = (0..64).map(|key| start(key)[[0, 0]]).collect();
        found.sort_unstable();
        found.dedup();
        found
    }

    #[test]
    fn the_smallest_clear_stencil_decides_but_a_fixed_one_counts_everything() {
        let labels = array![[G, 1, 3], [1, 0, 3], [3, 3, G]];
        assert_eq!(starts(labels.clone(), Init::Stencil, false), [1]);
        assert_eq!(starts(labels, Init::Fixed, false), [3]);
    }

    #[test]
    fn a_tie_grows_the_stencil_and_a_lasting_tie_is_drawn_among_the_tied() {
        assert_eq!(starts(array![[G, 1, 0], [0, G, G]], Init::Stencil, false), [0]);
        assert_eq!(starts(array![[G, 1, 0], [3, G, G]], Init::Stencil, false), [0, 1, 3]);
    }

    #[test]
    fn beyond_the_largest_stencil_the_paper_draws_and_multiscale_takes_the_estimate() {
        let labels = array![[G, G, G, G, 1]];
        assert_eq!(starts(labels.clone(), Init::Stencil, false), [0, 1, 2, 3]);
        assert_eq!(starts(labels, Init::Multiscale, false), [2]);
        assert_eq!(starts(array![[G, 1]], Init::Random, false), [0, 1, 2, 3]);
    }

    #[test]
    fn the_median_is_narrowed_by_larger_stencils() {
        assert_eq!(starts(array![[G, 0], [3, 1]], Init::Multiscale, true), [1]);
        // The first ring leaves 1 or 2; the second has the median 3.
        assert_eq!(starts(array![[G, 1, 3], [2, G, 3], [3, G, G]], Init::Multiscale, true), [2]);
    }
}
