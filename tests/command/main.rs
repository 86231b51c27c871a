//! The real binary, run on files that each test generates.

mod batches;
mod formats;
mod guides;
mod masks;
mod metadata;
mod models;
mod netcdf_files;
mod odd_scenes;
mod safety;
mod studies;
mod support;
mod tiles;
mod where_to_fill;
