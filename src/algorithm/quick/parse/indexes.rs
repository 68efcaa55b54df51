//! Where a writer looks for far matches.

use crate::algorithm::quick::positions::PositionTable;

pub(in super::super) struct Indexes<'a> {
    /// The writer's own index, into which the positions of this message are inserted.
    pub(in super::super) own: Option<&'a mut PositionTable>,
    pub(in super::super) model: Option<&'a PositionTable>,
}

impl<'a> Indexes<'a> {
    /// The indexes for a message that is coded alone. `own` is cleared, so that it holds no
    /// position of another message.
    #[inline]
    pub(in super::super) fn alone(
        own: &'a mut PositionTable,
        message: &[u8],
        model: Option<&'a PositionTable>,
    ) -> Self {
        own.clear((message.len() / 2).clamp(1 << 6, 1 << 16).next_power_of_two());
        Self { own: Some(own), model }
    }

    /// Inserts `position` under `key`, and returns the distance back to the key's last position, in
    /// the own index or else the model's. Zero means that neither has one.
    #[inline(always)]
    pub(super) fn exchange(&mut self, key: u32, position: u32) -> u32 {
        let mut distance = 0;
        if let Some(own) = &mut self.own {
            distance = own.distance(key, position);
            own.insert(key, position);
        }
        match self.model {
            Some(model) if distance == 0 => model.distance(key, position),
            _ => distance,
        }
    }
}
