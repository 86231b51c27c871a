//! Sharing out a memory limit.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::cache::Cache;
use super::ffi;
use crate::options::Options;

const MB: usize = 1 << 20;
/// The program and its libraries, and the sample that is held while planning.
const FIXED: usize = 110 * MB;
/// Working arrays for one cell of a tile with its halo, and its share of the tiles that wait to be written.
const BYTES_PER_CELL: usize = 130;

pub(crate) fn default_cache() -> Arc<Cache> {
    Cache::new(48 * MB, 200 * MB)
}

/// Sizes the caches, and with a limit lowers the threads and then the tile size until all fits.
pub(crate) fn share_out(
    limit: Option<usize>,
    options: &mut Options,
    may_shrink_tiles: bool,
) -> Result<Arc<Cache>> {
    let Some(limit) = limit else {
        ffi::set_block_cache(32 * MB);
        ffi::set_chunk_cache(16 * MB);
        return Ok(default_cache());
    };
    let spare = limit.saturating_sub(FIXED);
    let (caches, for_threads) = (spare / 3, spare - spare / 3);
    let per_thread = |options: &Options| {
        let runs = if options.runs > 1 { 2 * options.runs } else { 0 };
        (options.tile_size + 2 * options.halo.unwrap_or(48)).pow(2) * (BYTES_PER_CELL + runs)
    };
    while may_shrink_tiles && per_thread(options) > for_threads && options.tile_size > 128 {
        options.tile_size /= 2;
    }
    if per_thread(options) > for_threads {
        let needed = (FIXED + per_thread(options) * 3 / 2) / MB + 1;
        bail!(
            "--memory is {} MB, and tiles of {} cells need {needed} MB; allow more, or lower --tile-size",
            limit / MB,
            options.tile_size
        );
    }
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    options.threads = Some(options.threads.unwrap_or(cores).min(for_threads / per_thread(options)));
    ffi::set_block_cache((caches / 4).min(256 * MB));
    ffi::set_chunk_cache((caches / 16).min(64 * MB));
    Ok(Cache::new((caches / 2).min(48 * MB), caches / 2))
}
