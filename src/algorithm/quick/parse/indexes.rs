//! Where a writer looks for far matches.

use crate::algorithm::quick::places::Places;

pub(in super::super) struct Indexes<'a> {
    /// Takes in this message.
    pub(in super::super) own: Option<&'a mut Places>,
    pub(in super::super) model: Option<&'a Places>,
}

impl<'a> Indexes<'a> {
    /// For a message that goes alone, so that `own` must know of no other.
    #[inline]
    pub(in super::super) fn alone(
        own: &'a mut Places,
        message: &[u8],
        model: Option<&'a Places>,
    ) -> Self {
        own.clear((message.len() / 2).clamp(1 << 6, 1 << 16).next_power_of_two());
        Self { own: Some(own), model }
    }

    /// Files `position` under `key`, and returns how far back the key was, or else zero.
    #[inline(always)]
    pub(super) fn exchange(&mut self, key: u32, position: u32) -> u32 {
        let mut distance = 0;
        if let Some(own) = &mut self.own {
            distance = own.distance(key, position);
            own.file(key, position);
        }
        match self.model {
            Some(model) if distance == 0 => model.distance(key, position),
            _ => distance,
        }
    }
}
