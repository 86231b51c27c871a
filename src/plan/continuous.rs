//! Filling continuous values: how the model, guides, bounds and error model are fitted and used.

use anyhow::Result;
use ndarray::Array2;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::bounds::Bounds;
use super::classes::Classes;
use super::merge::LevelBlocks;
use super::passes::{Pass, Runner, Scan, scans};
use super::regions::Regions;
use super::scale::{Observed, Scale};
use super::survey::Levels;
use super::trials::Trial;
use super::{Estimate, Findings, Inputs, Plan, Study, Values, coarse, describe};
use crate::guides::Chosen;
use crate::guides::selection::{clearly_lower, select};
use crate::guides::weights::{Products, Weights};
use crate::models::canvas::{Anchor, Canvas};
use crate::models::classifier::{self, Classifier, GAP, Lattice, Vote};
use crate::models::spartan::{Rehearsal, Spartan};
use crate::numeric::Plane;
use crate::numeric::plane::{map, update};
use crate::numeric::resample::{CoarseMap, Spline};
use crate::numeric::scalar::log2;
use crate::options::Model;
use crate::scene::{Extent, Patch, Window, with_cells};
use crate::uncertainty::{ErrorModel, Features, Miss};

/// The context that refining, Monte Carlo and the error model need once a window is solved.
const FINISHING_HALO: usize = 16;
/// The least number of levels that `xy` runs on.
const XY_LEVELS: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Guidance {
    guides: Vec<Chosen>,
    weights: Weights,
}

impl Guidance {
    /// The external field in a window, and the share of it that comes from guides' gaps.
    pub fn field(&self, inputs: &Inputs, window: Window) -> Result<(Plane, Plane)> {
        Ok(self.weights.field(&inputs.whole_guides(&self.guides, window)?, window))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Filler {
    Spartan(Spartan),
    /// A classifier and the intervals of its labels.
    Classes(Classifier, Classes),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Continuous {
    scale: Scale,
    bounds: Bounds,
    guidance: Option<Guidance>,
    regions: Regions,
    outline: CoarseMap,
    filler: Filler,
    errors: ErrorModel,
}

/// A filler with everything that it was chosen by.
struct Fitted<'a> {
    filler: Filler,
    levels: Levels,
    regions: Regions,
    rehearsals: Vec<Rehearsal<'a>>,
    /// What the filler made of each trial, and its doubt.
    outcomes: Vec<(Plane, Option<Plane>)>,
    /// The external field of each trial, if there are guides.
    fields: Vec<Plane>,
}

impl<'a> Fitted<'a> {
    fn rehearsals(study: &'a Study, scale: Scale, fields: &[Plane]) -> Vec<Rehearsal<'a>> {
        let rehearse = |(number, trial): (usize, &'a Trial)| {
            let (observed, field) = (scale.observe(&trial.patch()), fields.get(number));
            let observed = field.into_iter().fold(observed, Observed::less);
            let truth = trial.hidden.iter().map(|cell| {
                scale.shrink(trial.truth(cell))
                    - field.map_or(0.0, |field| field.at(cell.x, cell.y))
            });
            Rehearsal {
                canvas: Canvas::new(trial.specimen.window, 1, observed, None),
                hidden: &trial.hidden,
                truth: truth.collect(),
            }
        };
        study.trials.all.par_iter().enumerate().map(rehearse).collect()
    }

    fn spartan(study: &'a Study, levels: Levels, fields: Vec<(Plane, Plane)>) -> Self {
        let (fields, doubts): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
        let (regions, rehearsals) = (
            Regions::fit(&levels.pairs, study.grids),
            Self::rehearsals(study, levels.scale, &fields),
        );
        let (model, states) = Spartan::tune(&rehearsals, &regions);
        let mut doubts = doubts.into_iter();
        let outcomes = states.into_iter().map(|state| (state, doubts.next())).collect();
        Self { filler: Filler::Spartan(model), levels, regions, rehearsals, outcomes, fields }
    }

    fn classifier(study: &'a Study, levels: Levels, classes: &Classes) -> Self {
        let (scale, scene, options) = (levels.scale, study.grids.scene, study.options);
        let (regions, rehearsals) =
            (Regions::fit(&levels.pairs, study.grids), Self::rehearsals(study, scale, &[]));
        let per_class =
            if options.model == Model::Xy { XY_LEVELS.div_ceil(classes.count()) } else { 1 };
        let classes = classes.subdivided(per_class);
        let samples: Vec<_> = study
            .specimens
            .iter()
            .map(|specimen| lattice(&specimen.patch(), scene, &classes, None))
            .collect();
        let prepare = |(trial, rehearsal): (&Trial, &Rehearsal)| {
            let start = Classifier::needs_fallback(options).then(|| {
                Spartan::default().ground_state(
                    &rehearsal.canvas,
                    rehearsal.canvas.window,
                    &regions,
                )
            });
            let answers = trial
                .hidden
                .iter()
                .map(|cell| (cell.x, cell.y, classes.of(trial.truth(cell)), cell.weight));
            (
                lattice(&trial.patch(), scene, &classes, start.map(|start| (start, scale))),
                answers.collect(),
            )
        };
        let trials: Vec<_> = study.trials.all.par_iter().zip(&rehearsals).map(prepare).collect();
        let classifier = Classifier::fit(
            options,
            classifier::Levels { count: classes.count(), per_class, ordered: true },
            &samples,
            &trials,
        );
        let quick = classifier.for_trials();
        let rehearse = |((lattice, _), rehearsal): (&(Lattice, _), &Rehearsal)| {
            as_planes(
                &quick.classify(lattice, lattice.window),
                lattice,
                &classes,
                scale,
                &rehearsal.canvas,
            )
        };
        let outcomes = trials.par_iter().zip(&rehearsals).map(rehearse).collect();
        Self {
            filler: Filler::Classes(classifier, classes),
            levels,
            regions,
            rehearsals,
            outcomes,
            fields: Vec::new(),
        }
    }

    /// One for each trial.
    fn squared_errors(&self) -> Vec<f64> {
        let trials = self.rehearsals.iter().zip(&self.outcomes);
        trials.map(|(rehearsal, outcome)| rehearsal.squared_error(&outcome.0)).collect()
    }

    /// The error on each hidden cell of the finished fill, bounded and rounded as it would be stored.
    fn misses(&mut self, study: &Study, bounds: Bounds, whole_numbers: bool) -> Vec<Miss> {
        let scale = self.levels.scale;
        let measure = |(number, (mut state, doubt)): (usize, (Plane, Option<Plane>))| {
            let (trial, canvas) = (&study.trials.all[number], &self.rehearsals[number].canvas);
            let features = Features::new(canvas, &mut state, &self.regions, doubt)
                .of_cells(trial.hidden.iter().map(|cell| (cell.x, cell.y)));
            if matches!(self.filler, Filler::Spartan(_)) {
                finish(
                    &mut state,
                    self.fields.get(number),
                    bounds,
                    bounds.wetness(&scale.observe(&trial.patch()), scale),
                    scale,
                );
            }
            let misses = trial.hidden.iter().zip(features).map(|(cell, features)| {
                let value =
                    scale.restore(state.at(cell.x, cell.y)).clamp(bounds.range.0, bounds.range.1);
                let error = (if whole_numbers { value.round() } else { value } - trial.truth(cell))
                    / scale.unit;
                Miss { features, size: error.abs() as f32, depth: cell.depth, weight: cell.weight }
            });
            misses.collect::<Vec<_>>()
        };
        std::mem::take(&mut self.outcomes)
            .into_par_iter()
            .enumerate()
            .flat_map_iter(measure)
            .collect()
    }
}

/// Fits `spartan` to what the guides leave unexplained, if they look useful.
fn guided<'a>(
    study: &'a Study,
    scale: Scale,
    offered: Vec<Chosen>,
    runner: &mut dyn Runner,
) -> Result<Option<(Guidance, Fitted<'a>)>> {
    let Some(selection) = select(offered, study.specimens, &study.trials.all, scale, study.grids)
    else {
        return Ok(None);
    };
    let (scene, recipe) = (study.grids.scene, selection.recipe);
    let pass = Pass::Products { scale, guides: selection.guides.clone(), region: recipe.region };
    let mut regions = Vec::new();
    let mut add = |window: Window, block: Array2<Products>| {
        let columns = block.ncols();
        regions.extend(block.into_iter().enumerate().map(|(at, products)| {
            ((window.y + at / columns, window.x as usize + at % columns), products)
        }));
    };
    scans!(runner, pass, Scan::Products(window, block) => add(window.coarsen(recipe.region), block));
    regions.sort_by_key(|region| region.0);
    let regions = Array2::from_shape_vec(
        scene.coarsen(recipe.region).whole().shape(),
        regions.into_iter().map(|region| region.1).collect(),
    )?;
    let guidance =
        Guidance { guides: selection.guides, weights: Weights::fit(&regions, &recipe, scene) };
    let (pass, mut blocks) =
        (Pass::Remainder { scale, guidance: guidance.clone() }, LevelBlocks::new(study.grids));
    scans!(runner, pass, Scan::Remainder(window, block) => blocks.add(window, &block));
    Ok(Some((guidance, Fitted::spartan(study, blocks.on_scale(scale), selection.fields))))
}

impl Continuous {
    pub(super) fn fit(
        study: &Study,
        inputs: &Inputs,
        levels: Levels,
        classes: &Classes,
        guides: Vec<Chosen>,
        runner: &mut dyn Runner,
        findings: &mut Findings,
    ) -> Result<Self> {
        let (scale, mut guidance) = (levels.scale, None);
        let mut fitted = match study.options.model.is_classifier() {
            true => Fitted::classifier(study, levels, classes),
            false => Fitted::spartan(study, levels, Vec::new()),
        };
        if let Some((found, with_guides)) = guided(study, scale, guides, runner)?
            && clearly_lower(&with_guides.squared_errors(), &fitted.squared_errors())
        {
            findings.guides_used = found.guides.len();
            (guidance, fitted) = (Some(found), with_guides);
        }

        let encoding = inputs.target.encoding();
        let bounds = Bounds::new(study.survey, scale, encoding, guidance.is_some());
        let misses = fitted.misses(study, bounds, encoding.sample_type.is_integer());
        let Fitted { filler, levels, regions, .. } = fitted;
        let model = match &filler {
            Filler::Spartan(model) => {
                findings.tuned = Some(model.describe());
                model.clone()
            }
            Filler::Classes(classifier, _) => {
                describe(classifier, findings);
                Spartan::default()
            }
        };
        let fit_errors = || {
            if misses.is_empty() {
                // With nothing to go by, allow for the whole range of what was seen.
                return ErrorModel::uncalibrated(
                    scale.shrink(study.survey.range.1) - scale.shrink(study.survey.range.0),
                );
            }
            ErrorModel::fit(&misses, |depth| {
                growth_beyond(&levels.means, depth / study.grids.factor as f32)
            })
        };
        let (outline, errors) = rayon::join(
            || coarse::solve(&levels.means, study.grids, &regions, &study.reach.depth, &model),
            fit_errors,
        );
        findings.expected = (!misses.is_empty())
            .then(|| errors.expected_rmse(&misses, &study.trials.depth_shares) * scale.unit);
        Ok(Self { scale, bounds, guidance, regions, outline, filler, errors })
    }

    pub(super) fn estimate(
        &self,
        plan: &Plan,
        inputs: &Inputs,
        patch: &Patch,
        tile: Window,
        with_uncertainty: bool,
    ) -> Result<Estimate> {
        let (window, scale) = (patch.window, self.scale);
        let observed = scale.observe(patch);
        let wetness = self.bounds.wetness(&observed, scale);
        let (field, doubt) = self
            .guidance
            .as_ref()
            .map(|guidance| guidance.field(inputs, window))
            .transpose()?
            .unzip();
        let depth = (plan.reach.deepest(window) > 0.0)
            .then(|| plan.reach.depth.sample(window, 1, Spline::Smooth));
        let anchor = Anchor { solution: &self.outline, depth, halo: plan.halo };
        let canvas =
            Canvas::new(window, 1, field.iter().fold(observed, Observed::less), Some(anchor));
        let margin = match &self.filler {
            Filler::Classes(Classifier::Neighbours(_) | Classifier::Svm(_), _) => plan.halo,
            Filler::Classes(..) => (FINISHING_HALO / 2).max(plan.options.max_stencil / 2),
            Filler::Spartan(_) => FINISHING_HALO,
        };
        let near = plan.grids.scene.grow(tile, margin, 8).intersect(window).unwrap_or(window);
        let nearby = |plane: Plane| if near == window { plane } else { plane.crop(window, near) };
        let out_of_sight = || {
            Classifier::needs_fallback(&plan.options)
                && canvas.deepest > (plan.options.max_stencil / 2) as f32
        };
        let state = match &self.filler {
            Filler::Spartan(model) => Some(model.ground_state(&canvas, tile, &self.regions)),
            Filler::Classes(..) => out_of_sight()
                .then(|| Spartan::default().ground_state(&canvas, tile, &self.regions)),
        };
        let [state, field, doubt, wetness] =
            [state, field, doubt, wetness].map(|plane| plane.map(nearby));
        let (canvas, window) = (canvas.crop(near), near);
        let half_widths = |state: &mut Plane, doubt| {
            let half_widths =
                self.errors.half_widths(&Features::new(&canvas, state, &self.regions, doubt));
            let unit = scale.unit.min(1e37) as f32;
            map([&half_widths], |[half_width]| crate::numeric::scalar::min(half_width, 4.0) * unit)
        };
        Ok(match &self.filler {
            Filler::Spartan(model) => {
                let mut state =
                    model.refine(state.unwrap_or_else(|| canvas.smooth.clone()), &canvas);
                let uncertainty = with_uncertainty.then(|| half_widths(&mut state, doubt));
                finish(&mut state, field.as_ref(), self.bounds, wetness, scale);
                Estimate {
                    window,
                    values: Values::Scaled(state, scale, self.bounds.range),
                    uncertainty,
                    vote: None,
                }
            }
            Filler::Classes(classifier, classes) => {
                let lattice = lattice(
                    &patch.crop(near),
                    plan.grids.scene,
                    classes,
                    state.map(|start| (start, scale)),
                );
                let vote = classifier.classify(&lattice, tile);
                let uncertainty = with_uncertainty.then(|| {
                    let (mut state, doubt) = as_planes(&vote, &lattice, classes, scale, &canvas);
                    half_widths(&mut state, doubt)
                });
                let midpoints: Vec<f64> = (0..classes.count() as u16)
                    .map(|class| {
                        classes.midpoint(class).clamp(self.bounds.range.0, self.bounds.range.1)
                    })
                    .collect();
                let values = vote
                    .labels
                    .mapv(|label| midpoints.get(usize::from(label)).copied().unwrap_or(f64::NAN));
                Estimate { window, values: Values::Exact(values), uncertainty, vote: Some(vote) }
            }
        })
    }
}

fn finish(
    state: &mut Plane,
    field: Option<&Plane>,
    bounds: Bounds,
    wetness: Option<Plane>,
    scale: Scale,
) {
    field
        .into_iter()
        .for_each(|field| update(state, [field], |remainder, [field]| remainder + field));
    bounds.apply(state, wetness.as_ref(), scale);
}

fn lattice(
    patch: &Patch,
    scene: Extent,
    classes: &Classes,
    start: Option<(Plane, Scale)>,
) -> Lattice {
    let array =
        |labels: Vec<u16>| Array2::from_shape_vec(patch.window.shape(), labels).unwrap_or_default();
    let labels = with_cells!(&patch.cells, values => classes.of_all(values));
    let mut lattice = Lattice::new(&patch.states, patch.window, scene, array(labels));
    lattice.fallback = start.map(|(start, scale)| {
        let mut values = Vec::with_capacity(patch.window.cells());
        (0..start.height())
            .for_each(|y| values.extend(start.row(y).iter().map(|&value| scale.restore(value))));
        array(classes.of_all(&values))
    });
    lattice
}

/// A vote as scaled values, and the spread of its runs as doubt.
fn as_planes(
    vote: &Vote,
    lattice: &Lattice,
    classes: &Classes,
    scale: Scale,
    canvas: &Canvas,
) -> (Plane, Option<Plane>) {
    let midpoints: Vec<f32> =
        (0..classes.count() as u16).map(|class| scale.shrink(classes.midpoint(class))).collect();
    let value = |x, y| {
        let voted = midpoints
            .get(usize::from(vote.labels[[y, x]]))
            .filter(|_| lattice.labels[[y, x]] == GAP);
        voted.copied().unwrap_or(canvas.smooth.at(x, y))
    };
    let doubt = vote
        .scatter
        .as_ref()
        .map(|(_, spreads)| Plane::from_array(spreads.view(), |spread| log2(1.0 + spread)));
    (Plane::from_fn(canvas.width(), canvas.height(), value), doubt)
}

/// The power of distance that differences between coarse cells follow, from `lag` to four times it.
fn growth_beyond(means: &Array2<f32>, lag: f32) -> f32 {
    let (rows, columns) = means.dim();
    let mean_difference = |lag: usize| {
        let cells = (0..means.len())
            .step_by(means.len().div_ceil(20_000) | 1)
            .map(|at| (at / columns, at % columns));
        let pairs = cells.flat_map(|(y, x)| {
            [[y, x + lag], [y + lag, x]].map(|other| (means[[y, x]], means.get(other)))
        });
        let differences = pairs
            .filter_map(|(a, b)| Some((a - b?).abs()))
            .filter(|difference| !difference.is_nan());
        let (sum, count) = differences.fold((0.0, 0.0), |(sum, count), difference| {
            (sum + f64::from(difference), count + 1.0)
        });
        sum / count
    };
    let lag = (lag.ceil() as usize).min(rows.max(columns) / 8).max(1);
    let power = ((mean_difference(4 * lag) / mean_difference(lag)).log2() / 2.0) as f32;
    if power.is_finite() { power.clamp(0.2, 0.7) } else { 0.4 }
}
