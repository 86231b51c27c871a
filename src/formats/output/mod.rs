//! Output files: their names, their formats, and the guarantee that none is left half written.

pub(super) mod assemble;
mod band_metadata;
mod creation;
mod format;
mod geotiff;
mod legend;
mod masks;
pub(super) mod product;
pub(super) mod request;
mod reserve;
pub(crate) mod staging;
pub(crate) mod style;
mod write;
mod writeback;

pub use format::Format;
pub(crate) use format::{check_free, deflate_level, with_suffix};
pub(crate) use request::Request;
