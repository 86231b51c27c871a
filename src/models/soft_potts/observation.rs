//! What is observed in a cell: a label on the finest grid, and shares of classes on the coarser ones.

use ndarray::Array2;
use pulp::Simd;

use crate::models::lattice::GAP;
use crate::models::mix::Mix;
use crate::numerics::arithmetic::Arithmetic;
use crate::numerics::vector::{Vector, vectorised};

pub(crate) trait Observation: Copy {
    const NOTHING: Self;

    fn mix(&self) -> Mix;

    /// Its labels, and perhaps others.
    fn labels(&self) -> &[u16];

    /// The share of the cell that is observed.
    fn share(&self) -> f32;

    fn weights_of<S: Simd>(&self, labels: Vector<S>) -> Vector<S>;

    fn pooled<S: Simd>(simd: S, parts: [&Self; 4]) -> Mix;
}

impl Observation for u16 {
    const NOTHING: Self = GAP;

    #[inline(always)]
    fn mix(&self) -> Mix {
        Mix::observed(*self, *self < GAP)
    }

    #[inline(always)]
    fn labels(&self) -> &[u16] {
        std::slice::from_ref(self)
    }

    #[inline(always)]
    fn share(&self) -> f32 {
        f32::from(*self < GAP)
    }

    #[inline(always)]
    fn weights_of<S: Simd>(&self, labels: Vector<S>) -> Vector<S> {
        labels.if_equal(labels.constant((*self).into()), labels.constant(1.0), labels.constant(0.0))
    }

    #[inline(always)]
    fn pooled<S: Simd>(_: S, [a, b, c, d]: [&Self; 4]) -> Mix {
        Mix::of_block([*a, *b, *c, *d], GAP)
    }
}

impl Observation for Mix {
    const NOTHING: Self = Mix::observed(0, false);

    #[inline(always)]
    fn mix(&self) -> Mix {
        *self
    }

    #[inline(always)]
    fn labels(&self) -> &[u16] {
        self.slots().0
    }

    #[inline(always)]
    fn share(&self) -> f32 {
        self.total()
    }

    #[inline(always)]
    fn weights_of<S: Simd>(&self, labels: Vector<S>) -> Vector<S> {
        Mix::weights_of(self, labels)
    }

    #[inline(always)]
    fn pooled<S: Simd>(simd: S, parts: [&Self; 4]) -> Mix {
        Mix::pooled(simd, parts)
    }
}

/// The observed classes on a grid half as fine. A cell's weights sum to the share observed.
pub(crate) fn halve<T: Observation>(observed: &Array2<T>) -> Array2<Mix> {
    let ((rows, columns), cells) = (observed.dim(), observed.as_standard_layout());
    let (cells, nothing) = (cells.as_slice().unwrap_or_default(), vec![T::NOTHING; columns]);
    let mut halved = vec![Mix::default(); rows.div_ceil(2) * columns.div_ceil(2)];
    for (pair, row) in cells.chunks(2 * columns).zip(halved.chunks_mut(columns.div_ceil(2))) {
        let (upper, lower) = pair.split_at(columns);
        let lower = if lower.is_empty() { &nothing } else { lower };
        let ((upper, upper_rest), (lower, lower_rest)) = (upper.as_chunks(), lower.as_chunks());
        vectorised!(|simd| for (cell, ([a, b], [c, d])) in
            row.iter_mut().zip(upper.iter().zip(lower))
        {
            *cell = T::pooled(simd, [a, b, c, d]);
        });
        if let ([a], [c]) = (upper_rest, lower_rest) {
            row[upper.len()] = T::pooled(pulp::Scalar::new(), [a, &T::NOTHING, c, &T::NOTHING]);
        }
    }
    Array2::from_shape_vec((rows.div_ceil(2), columns.div_ceil(2)), halved).unwrap_or_default()
}
