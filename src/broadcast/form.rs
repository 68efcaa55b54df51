//! The forms in which subscribers take messages, and counting who takes which.

use crate::algorithm::deflate::{Reach, WINDOW_BITS};

/// Each size of window, for readers that keep it between messages and for those that do not.
const DEFLATE_FORMS: usize = 2 * (*WINDOW_BITS.end() - *WINDOW_BITS.start() + 1) as usize;
const FORMS: usize = DEFLATE_FORMS + 4;

/// How one subscriber takes messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    Plain,
    /// In the broadcast's own codec.
    Tightwire,
    /// As permessage-deflate's payloads.
    Deflate {
        window_bits: u8,
        keeps_context: bool,
    },
    /// As server-sent events.
    Events {
        is_gzip: bool,
    },
}

impl Form {
    fn index(self) -> usize {
        match self {
            Self::Deflate { window_bits, keeps_context } => {
                let size = window_bits.clamp(*WINDOW_BITS.start(), *WINDOW_BITS.end())
                    - *WINDOW_BITS.start();
                2 * usize::from(size) + usize::from(keeps_context)
            }
            Self::Events { is_gzip } => DEFLATE_FORMS + usize::from(is_gzip),
            Self::Plain => DEFLATE_FORMS + 2,
            Self::Tightwire => DEFLATE_FORMS + 3,
        }
    }

    /// Every [`Form::Deflate`], with the reach that it allows.
    pub(super) fn all_deflate() -> impl Iterator<Item = (Self, Reach)> {
        let with_bits = |window_bits| {
            [false, true].map(|keeps_context| {
                let limit = Reach::of_window(window_bits, keeps_context);
                (Self::Deflate { window_bits, keeps_context }, limit)
            })
        };
        WINDOW_BITS.flat_map(with_bits)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FormSet(u32);

impl FormSet {
    pub(super) fn contains(self, form: Form) -> bool {
        self.0 >> form.index() & 1 == 1
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn has_deflate(self) -> bool {
        !self.0.is_multiple_of(1 << DEFLATE_FORMS)
    }

    pub(super) fn set(&mut self, form: Form, is_present: bool) {
        self.0 = self.0 & !(1 << form.index()) | u32::from(is_present) << form.index();
    }
}

/// How many subscribers take each form.
#[derive(Debug, Default)]
pub(super) struct FormCounts([usize; FORMS]);

impl FormCounts {
    pub(super) fn of(&mut self, form: Form) -> &mut usize {
        &mut self.0[form.index()]
    }
}
