//! Which gaps in a halo matter to the tile. Most do not, and solving them would be wasted work.

use crate::models::canvas::Canvas;
use crate::numeric::Plane;
use crate::numeric::plane::map;
use crate::scene::Window;

const BLOCK: usize = 8;
/// Along a gap, influence fades by a factor e over about 0.6 of its depth. It is followed this many
/// depths, after which about 2% is left.
const REACH: f32 = 2.5;

/// One in the gap cells that can be felt in `tile`, else zero.
pub(super) fn free_cells(canvas: &Canvas, tile: Window) -> Plane {
    let mut free = map([&canvas.known], |[known]| 1.0 - known);
    if tile == canvas.window {
        return free;
    }
    let (x, y) = tile.offset_in(canvas.window);
    let (inner, whole) = (
        Window::new(x, y, tile.width, tile.height),
        Window::new(0, 0, canvas.width(), canvas.height()),
    );
    let blocks: Vec<Window> = whole.split(BLOCK, BLOCK).collect();
    let rows_of = |block: Window| {
        (block.y..block.bottom())
            .map(move |y| &canvas.depth.row(y)[block.x as usize..][..block.width])
    };
    // What it costs to cross each block. Those of the tile are free, and those without gaps are walls.
    let toll = |&block: &Window| match block.intersect(inner) {
        Some(_) => 0.0,
        None => {
            BLOCK as f32
                / rows_of(block)
                    .flatten()
                    .fold(0.0, |deepest, &depth| crate::numeric::scalar::max(deepest, depth))
        }
    };
    let (tolls, across) =
        (blocks.iter().map(toll).collect::<Vec<f32>>(), canvas.width().div_ceil(BLOCK));
    let mut costs: Vec<f32> =
        tolls.iter().map(|&toll| if toll == 0.0 { 0.0 } else { f32::INFINITY }).collect();
    let halo: Vec<usize> = (0..blocks.len()).filter(|&block| tolls[block] > 0.0).collect();
    for &block in halo.iter().chain(halo.iter().rev()).cycle().take(4 * halo.len()) {
        let (row, column) = (block / across, block % across);
        for y in row.saturating_sub(1)..(row + 2).min(blocks.len() / across) {
            for other in
                (column.saturating_sub(1)..(column + 2).min(across)).map(|x| y * across + x)
            {
                costs[block] = costs[block].min(costs[other] + tolls[other]);
            }
        }
    }
    for block in halo.into_iter().filter(|&block| costs[block] > REACH).map(|block| blocks[block]) {
        (block.y..block.bottom())
            .for_each(|y| free.row_mut(y)[block.x as usize..][..block.width].fill(0.0));
    }
    free
}
