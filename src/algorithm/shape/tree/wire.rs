//! Protobuf's wire format, as far as it has one spelling.
//!
//! A padded varint, a group or a field numbered zero does not parse. So whatever parses is written
//! back to the same bytes, and the rest is coded as a record.

pub(super) const MAX_NUMBER: u32 = (1 << 29) - 1;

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

impl Type {
    #[inline(always)]
    pub(super) fn of(code: u64) -> Option<Self> {
        [Self::Varint, Self::Fixed64, Self::Bytes, Self::Message, Self::End, Self::Fixed32]
            .get(code as usize % 8)
            .copied()
    }
}

/// A field's number and type. The end of a message has the number 0.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tag {
    pub(super) number: u32,
    pub(super) ty: Type,
}

impl Tag {
    pub(super) const END: Self = Self { number: 0, ty: Type::End };

    #[inline(always)]
    pub(super) fn of(code: u64) -> Option<Self> {
        let (number, ty) = (u32::try_from(code).ok()? >> 3, Type::of(code)?);
        ((number == 0) == (ty == Type::End)).then_some(Self { number, ty })
    }

    #[inline(always)]
    pub(super) fn code(self) -> u32 {
        self.number << 3 | self.ty as u32
    }

    /// Its code in protobuf, which does not tell a nested message from bytes.
    #[inline(always)]
    pub(super) fn wire_code(self) -> u32 {
        self.code() - u32::from(self.ty == Type::Message)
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
pub(super) fn varint(mut value: u64) -> ([u8; 16], usize) {
    let (mut bytes, mut len) = (0u128, 0);
    while value >= 0x80 {
        bytes |= u128::from(value as u8 | 0x80) << (8 * len);
        (value, len) = (value >> 7, len + 1);
    }
    ((bytes | u128::from(value) << (8 * len)).to_le_bytes(), len + 1)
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
    let (number, bytes) = match tag.ty {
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
