//! CRCs at the ends of records, which a decoder can work out for itself.
//!
//! A CRC is linear. For two records of one length, the xor of their CRCs is the CRC of their xor,
//! whatever the initial value, the final xor, and any constant header that is left out. So only the
//! polynomial and the byte order have to be found, and both sides find them by trying.

use crc::{Algorithm, Crc};

use crate::algorithm::mixing::history::{History, WINDOW, Window};

/// A shorter record is not looked at.
const MIN_LEN: usize = 8;
/// After this many records in a row without it, a scheme is given up.
const MAX_MISSES: u8 = 8;

const fn linear(width: u8, poly: u32, is_reflected: bool) -> Algorithm<u32> {
    let (refin, refout) = (is_reflected, is_reflected);
    Algorithm { width, poly, init: 0, refin, refout, xorout: 0, check: 0, residue: 0 }
}

static X25: Crc<u32> = Crc::<u32>::new(&linear(16, 0x1021, true));
static XMODEM: Crc<u32> = Crc::<u32>::new(&linear(16, 0x1021, false));
static MODBUS: Crc<u32> = Crc::<u32>::new(&linear(16, 0x8005, true));
static CRC_24Q: Crc<u32> = Crc::<u32>::new(&linear(24, 0x86_4cfb, false));
static CRC_32: Crc<u32> = Crc::<u32>::new(&linear(32, 0x04c1_1db7, true));
static CRC_32C: Crc<u32> = Crc::<u32>::new(&linear(32, 0x1edc_6f41, true));

struct Scheme {
    crc: &'static Crc<u32>,
    is_big_endian: bool,
    /// Whether the CRC also takes in one last byte that is not sent, and that the kind decides.
    is_salted: bool,
}

static SCHEMES: [Scheme; 10] = {
    const fn scheme(crc: &'static Crc<u32>, is_big_endian: bool) -> Scheme {
        Scheme { crc, is_big_endian, is_salted: false }
    }
    [
        scheme(&X25, false),
        Scheme { is_salted: true, ..scheme(&X25, false) },
        scheme(&XMODEM, false),
        scheme(&XMODEM, true),
        scheme(&MODBUS, false),
        scheme(&CRC_24Q, true),
        scheme(&CRC_32, false),
        scheme(&CRC_32, true),
        scheme(&CRC_32C, false),
        scheme(&CRC_32C, true),
    ]
};

impl Scheme {
    fn len(&self) -> usize {
        usize::from(self.crc.algorithm.width / 8)
    }

    /// The last bytes of the record of `len` at `start`, going by the one at `reference`.
    #[inline]
    fn trailer(&self, history: &History, start: usize, reference: usize, len: usize) -> [u8; 4] {
        let (body_len, mut digest) = (len - self.len(), self.crc.digest());
        for offset in (0..body_len).step_by(WINDOW) {
            let (own, other): (Window, Window) =
                (history.read(start + offset), history.read(reference + offset));
            let difference: Window = std::array::from_fn(|at| own[at] ^ other[at]);
            digest.update(&difference[..WINDOW.min(body_len - offset)]);
        }
        digest.update(&[0][..self.is_salted.into()]);
        let crc = digest.finalize();
        let crc = if self.is_big_endian { crc.swap_bytes() >> (32 - 8 * self.len()) } else { crc };
        (crc ^ u32::from_le_bytes(history.read(reference + body_len))).to_le_bytes()
    }
}

#[derive(Clone, Copy)]
pub(super) enum Checksum {
    /// No scheme is known. All are tried after `wait` more records, and then ever more rarely.
    Sought {
        wait: u8,
        next_wait: u8,
    },
    Found {
        scheme: u8,
        misses_left: u8,
    },
}

impl Checksum {
    pub(super) const UNKNOWN: Self = Self::Sought { wait: 0, next_wait: 1 };

    /// How many bytes at the end of a record of `len` may be a CRC.
    #[inline(always)]
    pub(super) fn len_in(self, len: usize) -> usize {
        match self {
            Self::Found { scheme, .. } if len >= MIN_LEN => SCHEMES[usize::from(scheme)].len(),
            _ => 0,
        }
    }

    /// The bytes that [`len_in`](Self::len_in) counts, if they are a CRC, followed by others.
    #[inline(always)]
    pub(super) fn trailer(
        self,
        history: &History,
        start: usize,
        reference: usize,
        len: usize,
    ) -> [u8; 4] {
        match self {
            Self::Found { scheme, .. } => {
                SCHEMES[usize::from(scheme)].trailer(history, start, reference, len)
            }
            Self::Sought { .. } => [0; 4],
        }
    }

    #[inline(always)]
    pub(super) fn learn(&mut self, was_right: bool) {
        match self {
            Self::Found { misses_left, .. } if was_right => *misses_left = MAX_MISSES,
            Self::Found { misses_left: misses_left @ 2.., .. } => *misses_left -= 1,
            _ => *self = Self::UNKNOWN,
        }
    }

    /// Looks for a scheme, if one is due, in a whole record and a reference of the same length.
    #[inline(always)]
    pub(super) fn seek(&mut self, history: &History, start: usize, reference: usize, len: usize) {
        let Self::Sought { wait, next_wait } = *self else { return };
        // Equal records agree with every scheme.
        if len < MIN_LEN || history.read::<2>(start + len - 2) == history.read(reference + len - 2)
        {
            return;
        }
        *self = match wait.checked_sub(1) {
            Some(wait) => Self::Sought { wait, next_wait },
            None => match try_schemes(history, start, reference, len) {
                Some(scheme) => Self::Found { scheme: scheme as u8, misses_left: MAX_MISSES },
                None => Self::Sought { wait: next_wait, next_wait: next_wait.saturating_mul(2) },
            },
        };
    }
}

#[cold]
fn try_schemes(history: &History, start: usize, reference: usize, len: usize) -> Option<usize> {
    SCHEMES.iter().position(|scheme| {
        let trailer = history.slice(start + len - scheme.len(), scheme.len());
        scheme.trailer(history, start, reference, len).starts_with(trailer)
    })
}
