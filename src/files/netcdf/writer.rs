//! Writing into a NetCDF file: values over their variable, other layers as ancillary variables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use netcdf::{AttributeValue, FileMut};

use super::attributes::{stored_type, text, value};
use super::layout::{Layout, leaf};
use super::packer::Packer;
use super::{byte_order, classic, create};
use crate::engine::layers::Piece;
use crate::engine::{Sink, lock};
use crate::files::ffi;
use crate::files::output::assemble::Assembler;
use crate::files::output::style::{FLAG_NAMES, class_names, layer_title};
use crate::files::output::{Request, Writer};
use crate::options::Layer;
use crate::plan::classes::Classes;
use crate::scene::{Extent, Number, Sample, SampleType, Window, with_cells, with_type};

/// Where one band of the raster goes.
#[derive(Clone)]
pub(in crate::files) struct Target {
    pub layout: Arc<Layout>,
    pub band: usize,
}

const CHUNK: usize = 256;

pub(super) fn typed_attribute(values: &[f64], sample_type: SampleType) -> AttributeValue {
    with_type!(sample_type, T => values.iter().map(|&value| T::from_f64(value)).collect::<Vec<T>>().into())
}

/// Adds a variable with the dimensions of `layout`. `deflate` is `None` in the classic formats.
pub(super) fn add_grid_variable(
    file: &mut FileMut,
    layout: &Layout,
    name: &str,
    (sample_type, fill): (SampleType, Option<Number>),
    deflate: Option<i32>,
) -> Result<()> {
    let dimensions: Vec<&str> = layout.axes.iter().map(|axis| axis.name.as_str()).collect();
    with_type!(sample_type, T => {
        let mut variable = file.add_variable::<T>(name, &dimensions)?;
        if let Some(level) = deflate {
            let side = |axis: usize| if axis == layout.east || axis == layout.north { layout.axes[axis].length.min(CHUNK) } else { 1 };
            variable.set_chunking(&(0..dimensions.len()).map(side).collect::<Vec<_>>())?;
            if level > 0 {
                variable.set_compression(level, true)?;
            }
        }
        fill.into_iter().try_for_each(|fill| variable.set_fill_value(fill.to_sample::<T>()))?;
    });
    Ok(())
}

/// One layer of one band.
struct Destination {
    target: Target,
    variable: String,
    /// The type in the file, and whether the cells have its bits but another sign.
    stored: (SampleType, bool),
    chunk: Option<(usize, usize)>,
    needs_swapping: bool,
    /// What to write where a mask band, which NetCDF cannot hold, would have said "missing".
    marker: Option<Number>,
}

pub(in crate::files) struct LayerWriter {
    file: Arc<Mutex<Option<FileMut>>>,
    path: PathBuf,
    extent: Extent,
    bands: Vec<Destination>,
    assembler: Option<Assembler>,
    packer: Option<Packer>,
    /// The class variables, each with the classes that its first band had.
    classes: HashMap<String, (usize, Classes)>,
    layer: Layer,
}

pub(in crate::files) struct NetcdfWriter<'a> {
    request: &'a Request<'a>,
    file: Arc<Mutex<Option<FileMut>>>,
    layers: Vec<LayerWriter>,
    is_classic: bool,
}

impl<'a> NetcdfWriter<'a> {
    /// A NetCDF input is copied and then changed in place: no other route keeps all of it.
    pub fn new(request: &'a Request<'a>, path: &Path, notices: &mut Vec<String>) -> Result<Self> {
        ffi::one_at_a_time(|| Self::prepare(request, &std::path::absolute(path)?, notices))
    }

    fn prepare(request: &'a Request<'a>, path: &Path, notices: &mut Vec<String>) -> Result<Self> {
        let raster = request.raster;
        let level = request.deflate_level()?;
        let targets = match &raster.netcdf {
            Some(source) => {
                // A new file takes the usual permissions; `fs::copy` would pass on a read-only flag.
                std::io::copy(
                    &mut std::fs::File::open(&source.path)?,
                    &mut std::fs::File::create(path)?,
                )?;
                let layout = Arc::new(source.layout.clone());
                source.bands.iter().map(|&band| Target { layout: layout.clone(), band }).collect()
            }
            None => {
                if raster.has_mask
                    || raster.alpha.is_some()
                    || !raster.georef.gcps.is_empty()
                    || raster.metadata.iter().any(|(domain, _)| domain == "RPC")
                {
                    notices.push("NetCDF cannot hold mask or alpha bands, GCPs or RPCs; write a GeoTIFF to keep them".into());
                }
                create::create(raster, path, Some(level))?
            }
        };
        let (is_classic, mut file) = (classic::is_classic(path), netcdf::append(path)?);
        let mut destinations: Vec<Vec<Destination>> = Vec::new();
        define(&mut file, |file| {
            for (key, value) in &request.provenance {
                file.add_attribute(&key.to_lowercase(), value.as_str())?;
            }
            for &layer in &request.options.write {
                let (mut names, mut bands) = (HashMap::new(), Vec::new());
                for (band, target) in targets.iter().enumerate() {
                    let own = &target.layout.variable;
                    if layer != Layer::Value && !names.contains_key(own) {
                        names.insert(
                            own.clone(),
                            add_layer(
                                file,
                                request,
                                band,
                                &target.layout,
                                layer,
                                (!is_classic).then_some(level),
                                notices,
                            )?,
                        );
                    }
                    let name = names.get(own).unwrap_or(own);
                    let variable = file.variable(name).context("a variable was not created")?;
                    let repeats = layer.repeats_input(request.class_count(band));
                    bands.push(Destination {
                        target: target.clone(),
                        variable: name.clone(),
                        stored: (
                            stored_type(&variable).context("a variable has an odd type")?,
                            repeats,
                        ),
                        chunk: target.layout.chunk(&variable),
                        needs_swapping: false,
                        marker: raster.bands[band]
                            .0
                            .encoding()
                            .nodata
                            .filter(|_| raster.has_mask || raster.alpha.is_some()),
                    });
                }
                destinations.push(bands);
            }
            Ok(())
        })?;
        for destination in destinations.iter_mut().flatten().filter(|_| !is_classic) {
            let Destination { target, variable, stored, .. } = &*destination;
            let mut variable = file.variable_mut(variable).context("a variable is gone")?;
            let cell = target.layout.slab(target.band, Window::new(0, 0, 1, 1));
            destination.needs_swapping =
                byte_order::needs_swapping(&mut variable, stored.0, &cell)?;
        }
        let file = Arc::new(Mutex::new(Some(file)));
        let layer = |(bands, &layer)| LayerWriter {
            file: file.clone(),
            extent: raster.extent,
            bands,
            assembler: None,
            packer: None,
            path: path.into(),
            classes: HashMap::new(),
            layer,
        };
        let layers = destinations.into_iter().zip(&request.options.write).map(layer).collect();
        Ok(Self { request, file, layers, is_classic })
    }
}

/// Runs `work` in define mode.
fn define(file: &mut FileMut, work: impl FnOnce(&mut FileMut) -> Result<()>) -> Result<()> {
    // A NetCDF-4 file may be in define mode already, which is no fault.
    let _ = file.redef();
    work(file)?;
    Ok(file.enddef()?)
}

/// Adds a layer's variable beside that of the values, and returns its name.
fn add_layer(
    file: &mut FileMut,
    request: &Request,
    band: usize,
    layout: &Layout,
    layer: Layer,
    deflate: Option<i32>,
    notices: &mut Vec<String>,
) -> Result<String> {
    let wanted = format!("{}_{}", layout.variable, layer.to_string().replace('-', "_"));
    let numbered = (2..).map(|number| format!("{wanted}_{number}"));
    let name = [wanted.clone()]
        .into_iter()
        .chain(numbered)
        .find(|name| file.variable(name).is_none())
        .unwrap_or_default();
    if name != wanted {
        notices.push(format!(
            "the file already has a variable {wanted}, which is kept; the new layer is {name}"
        ));
    }
    let values =
        file.variable(&layout.variable).context("the variable is missing from the copy")?;
    let (classes, about) = (request.class_count(band), &request.raster.bands[band].1);
    let mut inherited = vec!["coordinates", "grid_mapping"];
    // The classic data model has no unsigned types.
    let (sample_type, fill) = match layer {
        _ if layer.repeats_input(classes) => {
            inherited.extend([
                "_FillValue",
                "missing_value",
                "_Unsigned",
                "flag_values",
                "flag_meanings",
            ]);
            (stored_type(&values).context("the variable has an odd type")?, None)
        }
        Layer::Class => (SampleType::Int16, Some(Number::Whole(0))),
        Layer::Flag => (SampleType::Int8, Some(Number::Whole(0))),
        _ => layer.storage(request.raster.bands[band].0.encoding(), classes),
    };
    let mut attributes: Vec<(&str, AttributeValue)> =
        inherited.into_iter().filter_map(|name| Some((name, value(&values, name)?))).collect();
    attributes.push((
        "long_name",
        format!("{}: {}", leaf(&layout.variable), layer_title(layer, classes.is_none())).into(),
    ));
    if layer == Layer::Flag {
        attributes.extend([
            ("flag_values", vec![1i8, 2, 3].into()),
            ("flag_meanings", FLAG_NAMES.join(" ").into()),
        ]);
    }
    if layer == Layer::Uncertainty && classes.is_some() {
        attributes.extend(value(&values, "units").map(|units| ("units", units)));
        attributes.extend(about.scale.map(|scale| ("scale_factor", (scale.abs() as f32).into())));
    }
    let ancillary = format!("{} {}", text(&values, "ancillary_variables"), leaf(&name));
    let deflate = deflate.map(|level| if layout.chunk(&values).is_some() { level } else { 0 });

    add_grid_variable(file, layout, &name, (sample_type, fill), deflate)?;
    let mut variable = file.variable_mut(&name).context("a variable was not created")?;
    attributes
        .into_iter()
        .try_for_each(|(name, value)| variable.put_attribute(name, value).map(drop))?;
    file.variable_mut(&layout.variable)
        .context("the variable is gone")?
        .put_attribute("ancillary_variables", ancillary.trim())?;
    Ok(name)
}

impl Sink for LayerWriter {
    fn begin_band(&mut self, band: usize, classes: Option<&Classes>) -> Result<()> {
        let destination = &self.bands[band];
        // Rewriting part of a compressed chunk is slow and leaves dead space in the file.
        self.assembler = destination
            .chunk
            .map(|chunk| Assembler::new(destination.target.layout.stored_extent(), chunk));
        self.packer.iter_mut().try_for_each(Packer::flush)?;
        self.packer = destination.chunk.and_then(|_| {
            Packer::new(&self.path, &destination.variable, &destination.target.layout)
        });
        if let Some(classes) = classes.filter(|_| self.layer == Layer::Class) {
            self.classes
                .entry(destination.variable.clone())
                .or_insert_with(|| (band, classes.clone()));
        }
        Ok(())
    }

    fn write(&mut self, band: usize, mut piece: Piece) -> Result<()> {
        let Destination {
            target,
            variable,
            stored: (stored, same_bits),
            marker,
            needs_swapping,
            ..
        } = &self.bands[band];
        if let Some((mask, marker)) = piece.mask.as_ref().zip(*marker) {
            piece.cells.mark(mask, marker);
        }
        let cells = if *same_bits {
            piece.cells.reinterpreted(*stored)
        } else {
            piece.cells.converted(*stored)
        };
        let cells = if *needs_swapping { byte_order::swapped(cells) } else { cells };
        let orientation = target.layout.orientation;
        let (window, cells) = (
            orientation.stored_window(piece.window, self.extent),
            orientation.to_stored(cells, piece.window),
        );
        let mut put = |window, cells| {
            let slab = target.layout.slab(target.band, window);
            if let Some(packer) = &mut self.packer {
                return packer.add(&slab, window, cells);
            }
            ffi::one_at_a_time(|| {
                let mut file = lock(&self.file);
                let mut variable = file
                    .as_mut()
                    .and_then(|file| file.variable_mut(variable))
                    .context("the file is closed")?;
                Ok(with_cells!(cells, values => variable.put_values(&values, &slab[..]))?)
            })
        };
        match &mut self.assembler {
            Some(assembler) => assembler.add(window, cells, put),
            None => put(window, cells),
        }
    }
}

impl Writer for NetcdfWriter<'_> {
    fn sinks(&mut self) -> Vec<&mut dyn Sink> {
        self.layers.iter_mut().map(|layer| layer as _).collect()
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.layers.iter_mut().flat_map(|layer| &mut layer.packer).try_for_each(Packer::flush)?;
        ffi::one_at_a_time(|| {
            let mut file = lock(&self.file).take().context("the file is closed")?;
            let mut classed: Vec<_> = self.layers.iter().flat_map(|layer| &layer.classes).collect();
            classed.sort_by_key(|entry| entry.0);
            define(&mut file, |file| {
                for (name, (band, classes)) in classed {
                    let about = &self.request.raster.bands[*band].1;
                    let mut variable = file.variable_mut(name).context("a variable is gone")?;
                    let meanings: Vec<String> = class_names(classes, about)
                        .iter()
                        .map(|name| name.replace(' ', "_").replace('/', "_per_"))
                        .collect();
                    variable.put_attribute(
                        "flag_values",
                        (1..=classes.count() as i16).collect::<Vec<_>>(),
                    )?;
                    variable.put_attribute("flag_meanings", meanings.join(" "))?;
                    variable.put_attribute(
                        "class_edges",
                        classes.edges.iter().map(|&edge| about.physical(edge)).collect::<Vec<_>>(),
                    )?;
                }
                Ok(())
            })?;
            // Closing a classic file does not report a buffer that could not be written.
            if self.is_classic {
                file.sync()?;
            }
            Ok(file.close()?)
        })
    }
}
