//! Fetching an encoder's rows before it needs them. It changes no bit.
//!
//! On one of many connections the tables have left the cache since the last message, and each
//! symbol would wait for memory. With the tables in the cache a scout only costs time.

use super::{
    alphabet::{self, Page, Step},
    context::Context,
    pointer::{Pointer, Texts},
};
use crate::algorithm::mixing::{
    kernel::LANES,
    weights::{Question, Weights},
};

/// How many symbols a scout goes ahead. Most stretches between spans are about this short.
const LEAD: usize = 4;

pub(super) struct Scout {
    /// How much of the message lies after `context`.
    unseen: usize,
    context: Context,
}

impl Scout {
    pub(super) const NEW: Self = Self { unseen: usize::MAX, context: Context::START };

    /// Fetches what the first symbols of `rest`, which follows `context`, would need.
    #[inline(always)]
    pub(super) fn advance(
        &mut self,
        rest: &[u8],
        context: Context,
        weights: &impl Weights,
        texts: &Texts<'_>,
    ) {
        if self.unseen > rest.len() {
            *self = Self { unseen: rest.len(), context };
        }
        for &byte in rest.iter().take(LEAD).skip(rest.len() - self.unseen) {
            let (page, keys) = (Page::after(self.context.last_byte()), self.context.symbol_keys());
            weights.prefetch(Question::Symbol(page.root()), keys);
            if let Step::Node(node) = alphabet::follow(page.root(), page.path(byte.into()) % LANES)
            {
                weights.prefetch(Question::Symbol(node), keys);
            }
            Pointer::prepare_search(self.context, texts);
            self.context.push(byte);
            Pointer::prepare_field_search(self.context, texts);
            self.unseen -= 1;
        }
    }
}
