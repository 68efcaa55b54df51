//! Protobuf's wire format, as far as it has one spelling.
//!
//! A padded varint, a group or a field numbered zero does not parse. So whatever parses is written
//! back to the same bytes, and the rest is coded as a record.

/// A wire type. The two that protobuf gave to groups mark the ends of a nested message here.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Type {
    Varint = 0,
    Fixed64 = 1,
    Bytes = 2,
    Message = 3,
    #[default]
    End = 4,
    Fixed32 = 5,
}

/// A field's number above three bits of its [`Type`]. The end of a message has the number 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Tag(u32);

impl Tag {
    pub(super) const END: Self = Self(Type::End as u32);

    #[inline(always)]
    pub(super) fn of(code: u64) -> Option<Self> {
        /// A bit for each code below 16. Larger ones are valid as those from 8 to 15 are.
        const VALID: u32 = 0b0010_1111_0001_0000;
        let code = u32::try_from(code).ok()?;
        (VALID >> code.min(code % 8 + 8) & 1 == 1).then_some(Self(code))
    }

    #[inline(always)]
    pub(super) fn code(self) -> u32 {
        self.0
    }

    #[inline(always)]
    pub(super) fn number(self) -> u32 {
        self.0 >> 3
    }

    #[inline(always)]
    pub(super) fn ty(self) -> Type {
        match self.0 % 8 {
            0 => Type::Varint,
            1 => Type::Fixed64,
            2 => Type::Bytes,
            3 => Type::Message,
            4 => Type::End,
            _ => Type::Fixed32,
        }
    }

    /// The tag as protobuf has it, which does not tell a nested message from bytes.
    #[inline(always)]
    pub(super) fn on_wire(self) -> Self {
        Self(self.0 - u32::from(self.0 % 8 == Type::Message as u32))
    }

    /// A tag of bytes as that of a nested message.
    #[inline(always)]
    pub(super) fn nested(self) -> Self {
        Self(self.0 | 1)
    }
}

impl Default for Tag {
    fn default() -> Self {
        Self::END
    }
}

/// One field of an encoder's message.
#[derive(Clone, Copy, Default)]
pub(super) struct Parsed<'m> {
    pub(super) tag: Tag,
    pub(super) number: u64,
    pub(super) bytes: &'m [u8],
}

/// Returns the bytes of `value` as a varint, followed by zeros, and how many they are.
#[inline(always)]
pub(super) fn varint(value: u64) -> ([u8; 16], usize) {
    if value < 0x80 {
        return (u128::from(value).to_le_bytes(), 1);
    }
    // The low 56 bits are halved three times, until each byte has seven of them.
    let mut low = value & 0xfff_ffff | (value << 4) & 0x0fff_ffff_0000_0000;
    low = low & 0x0000_3fff_0000_3fff | (low << 2) & 0x3fff_0000_3fff_0000;
    low = low & 0x007f_007f_007f_007f | (low << 1) & 0x7f00_7f00_7f00_7f00;
    let (len, high) = (value.ilog2() / 7 + 1, value >> 56);
    low |= 0x8080_8080_8080_8080 >> (8 * 9u32.saturating_sub(len));
    ((u128::from(high | high >> 7 << 8) << 64 | u128::from(low)).to_le_bytes(), len as usize)
}

#[inline(always)]
pub(super) fn take_varint(input: &mut &[u8]) -> Option<u64> {
    let mut value = u64::from(*input.split_off_first()?);
    if value < 0x80 {
        return Some(value);
    }
    value -= 0x80;
    for shift in (7..64).step_by(7) {
        let byte = u64::from(*input.split_off_first()?);
        value |= (byte & 0x7f) << shift;
        if byte < 0x80 {
            return (byte > 0 && value >> shift == byte).then_some(value);
        }
    }
    None
}

#[inline(always)]
pub(super) fn take_field<'m>(input: &mut &'m [u8]) -> Option<Parsed<'m>> {
    let tag = Tag::of(take_varint(input)?)?;
    let (number, bytes) = match tag.ty() {
        Type::Varint => (take_varint(input)?, &[][..]),
        Type::Fixed64 => (u64::from_le_bytes(input.split_off(..8)?.try_into().ok()?), &[][..]),
        Type::Fixed32 => {
            (u32::from_le_bytes(input.split_off(..4)?.try_into().ok()?).into(), &[][..])
        }
        Type::Bytes => {
            let len = usize::try_from(take_varint(input)?).ok()?;
            (0, input.split_off(..len)?)
        }
        Type::Message | Type::End => return None,
    };
    Some(Parsed { tag, number, bytes })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_shortest_spelling_of_a_varint_parses() {
        for value in (0..64).flat_map(|bit| [1 << bit, u64::MAX >> bit]) {
            let (bytes, len) = varint(value);
            assert_eq!(take_varint(&mut &bytes[..len]), Some(value));
            assert_eq!(take_varint(&mut &bytes[..len - 1]), None);
            let mut padded = bytes;
            padded[len - 1] |= 0x80;
            assert_eq!(take_varint(&mut &padded[..]), None);
        }
        assert_eq!(take_varint(&mut &[[0xff; 9].as_slice(), &[2]].concat()[..]), None);
    }
}
