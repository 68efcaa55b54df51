//! Tables that start on a cache line, and take memory only as they are written to.
//!
//! An allocator hands out large zeroed buffers as untouched pages, but only at its usual alignment.
//! For a vector of an over-aligned type it writes every zero itself. So a table is a plain buffer
//! of integers with a line to spare, and starts wherever the first whole line does.

use std::ops::{Index, IndexMut};

use bytemuck::Pod;

const LINE_LEN: usize = 64;

/// A table of integers of type `T`, whose first is at the start of a cache line.
#[derive(Default)]
pub(super) struct Aligned<T> {
    /// Padding, and then the table.
    buffer: Vec<T>,
    start: usize,
}

impl<T: Pod> Aligned<T> {
    const MAX_PADDING: usize = LINE_LEN / size_of::<T>() - 1;

    /// A table of `len` zeros.
    pub(super) fn zeroed(len: usize) -> Self {
        let mut buffer = vec![T::zeroed(); Self::MAX_PADDING + len];
        let start = Self::padding(&buffer);
        buffer.truncate(start + len);
        Self { buffer, start }
    }

    /// How many integers of `buffer` come before the start of a cache line.
    fn padding(buffer: &[T]) -> usize {
        buffer.as_ptr().addr().wrapping_neg() % LINE_LEN / size_of::<T>()
    }

    /// The table as rows, whose size must divide both its own and that of a cache line.
    #[inline(always)]
    pub(super) fn rows<Row: Pod>(&self) -> &[Row] {
        bytemuck::cast_slice(&self.buffer[self.start..])
    }

    #[inline(always)]
    pub(super) fn rows_mut<Row: Pod>(&mut self) -> &mut [Row] {
        bytemuck::cast_slice_mut(&mut self.buffer[self.start..])
    }

    /// Where the integer at `index` is, for a prefetch.
    #[inline(always)]
    pub(super) fn address(&self, index: usize) -> *const T {
        self.buffer.as_ptr().wrapping_add(self.start + index)
    }
}

/// The copy lies at another address, and so may need other padding.
impl<T: Pod> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let table = &self.buffer[self.start..];
        let mut buffer = Vec::with_capacity(Self::MAX_PADDING + table.len());
        let start = Self::padding(&buffer);
        buffer.resize(start, T::zeroed());
        buffer.extend_from_slice(table);
        Self { buffer, start }
    }
}

impl<T> Index<usize> for Aligned<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: usize) -> &T {
        &self.buffer[self.start + index]
    }
}

impl<T> IndexMut<usize> for Aligned<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.buffer[self.start + index]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tables_and_their_copies_start_on_a_line() {
        for len in 1..50 {
            let mut table = Aligned::<i16>::zeroed(4 * len);
            table[4 * len - 1] = 7;
            for table in [&table, &table.clone()] {
                assert_eq!(table.address(0).addr() % LINE_LEN, 0);
                assert_eq!(
                    table.rows::<[i16; 4]>(),
                    [vec![[0; 4]; len - 1], vec![[0, 0, 0, 7]]].concat()
                );
            }
        }
    }
}
