//! A shuffle that is the same everywhere. `shape`'s format depends on it.

pub(super) fn shuffle<T>(items: &mut [T], seed: &mut u64) {
    for last in (1..items.len()).rev() {
        *seed =
            seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        items.swap(last, (((*seed >> 32) * (last as u64 + 1)) >> 32) as usize);
    }
}
