//! The survey of categorical data: its legend, and its classes on the coarse grid.

use anyhow::{Result, ensure};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::survey::{Grids, place};
use crate::models::classifier::{GAP, Lattice};
use crate::models::soft_potts::{Mix, halve};
use crate::options::MAX_CLASSES;
use crate::scene::{Extent, Patch, Window};

/// The class codes of a band, in rising order. A label is an index into them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Legend(pub Vec<f64>);

impl Legend {
    fn of(codes: impl Iterator<Item = f64>) -> Result<Self> {
        let mut legend = Self(Vec::new());
        let mut last = f64::NAN;
        for code in codes {
            if code != last
                && let Err(at) = legend.find(code)
            {
                ensure!(
                    legend.0.len() < MAX_CLASSES,
                    "it has more than {MAX_CLASSES} different values, too many for class codes; fill it as --continuous"
                );
                ensure!(
                    code.abs() < 2f64.powi(53),
                    "the class code {code} is beyond 2^53; renumber the classes"
                );
                legend.0.insert(at, code);
            }
            last = code;
        }
        Ok(legend)
    }

    fn find(&self, code: f64) -> Result<usize, usize> {
        let at = self.0.partition_point(|&other| other < code);
        if self.0.get(at) == Some(&code) { Ok(at) } else { Err(at) }
    }

    pub fn label(&self, code: f64) -> u16 {
        self.find(code).unwrap_or(0) as u16
    }

    pub fn lattice(&self, patch: &Patch, scene: Extent) -> Lattice {
        let (codes, mut last) = (patch.cells.to_f64(), (f64::NAN, 0));
        let labels = Array2::from_shape_fn(patch.window.shape(), |(y, x)| {
            let code = codes[y * patch.window.width + x];
            last = if code == last.0 { last } else { (code, self.label(code)) };
            last.1
        });
        Lattice::new(&patch.states, patch.window, scene, labels)
    }
}

pub(crate) fn observed_mixes(labels: &Array2<u16>) -> Array2<Mix> {
    labels.mapv(|label| if label < GAP { Mix::pure(label) } else { Mix::default() })
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct LabelSurvey {
    pub legend: Legend,
    pub mixes: Array2<Mix>,
}

impl LabelSurvey {
    pub fn scan(patch: &Patch, factor: usize) -> Result<Self> {
        let legend = Legend::of(patch.observed().into_iter().filter(|code| !code.is_nan()))?;
        let labels =
            legend.lattice(patch, Extent::flat(patch.window.width, patch.window.height)).labels;
        let mixes = (0..factor.ilog2()).fold(observed_mixes(&labels), |mixes, _| halve(&mixes));
        Ok(Self { legend, mixes })
    }

    pub fn merge(blocks: Vec<(Window, LabelSurvey)>, grids: Grids) -> Result<Self> {
        let legend =
            Legend::of(blocks.iter().flat_map(|(_, block)| block.legend.0.iter().copied()))?;
        let mut mixes = Array2::default(grids.scene.coarsen(grids.alignment()).whole().shape());
        for (window, block) in blocks {
            let new_labels: Vec<u16> =
                block.legend.0.iter().map(|&code| legend.label(code)).collect();
            place(
                &mut mixes,
                window.coarsen(grids.alignment()),
                &block.mixes.mapv(|mix| mix.relabelled(&new_labels)),
            );
        }
        Ok(Self { legend, mixes })
    }
}
