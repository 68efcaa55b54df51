//! The instruction sets that kernels are written for, each as a token that they are methods of.

/// Plain Rust, for any processor.
#[derive(Clone, Copy)]
pub(super) struct Portable;

/// NEON, or WebAssembly's simd128, as the `wide` crate has them. Tests run it everywhere.
#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
#[derive(Clone, Copy)]
pub(super) struct Vector;

#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
#[inline(always)]
pub(super) fn halves(lanes: &[i16; 16]) -> [wide::i16x8; 2] {
    let halves = lanes.as_chunks().0;
    [wide::i16x8::new(halves[0]), wide::i16x8::new(halves[1])]
}

#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
#[inline(always)]
pub(super) fn joined(halves: [wide::i16x8; 2]) -> [i16; 16] {
    let mut lanes = [0; 16];
    lanes.copy_from_slice([halves[0].to_array(), halves[1].to_array()].as_flattened());
    lanes
}

/// Proof that the processor has AVX2, and the scalar instructions of the same age: only
/// [`Avx2::detect`] makes one.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
pub(super) struct Avx2(());

#[cfg(target_arch = "x86_64")]
impl Avx2 {
    #[inline]
    pub(super) fn detect() -> Option<Self> {
        static IS_PRESENT: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
            is_x86_feature_detected!("avx2")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("lzcnt")
                && is_x86_feature_detected!("movbe")
                && is_x86_feature_detected!("popcnt")
        });
        (*IS_PRESENT && !portable_only()).then_some(Self(()))
    }

    /// Calls `work`, which is compiled with these instructions as far as it is inlined.
    #[inline]
    #[allow(unsafe_code)]
    pub(super) fn enable<T>(self, work: impl FnOnce() -> T) -> T {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,movbe,popcnt")]
        fn call<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: `self` proves these features.
        unsafe { call(work) }
    }
}

/// Runs a task on the best kernel that this processor has. A macro, since each codec has a trait
/// of its own for tasks.
macro_rules! on_best_kernel {
    ($task:ident) => {{
        use $crate::algorithm::cpu;
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = cpu::Avx2::detect() {
            return avx2.enable(
                #[inline(always)]
                move || $task.run(avx2),
            );
        }
        #[cfg(any(target_arch = "aarch64", target_feature = "simd128"))]
        if !cpu::portable_only() {
            return cpu::apart(
                #[inline(always)]
                move || $task.run(cpu::Vector),
            );
        }
        cpu::apart(
            #[inline(always)]
            move || $task.run(cpu::Portable),
        )
    }};
}

pub(super) use on_best_kernel;

/// Marks the branch that calls it as rare, which keeps registers for the others.
#[cold]
pub(super) fn cold() {}

/// Calls `work` in a function of its own.
#[inline(never)]
pub(super) fn apart<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(test)]
thread_local! {
    /// Lets one unit test run both kernels.
    pub(crate) static PORTABLE_IN_THIS_TEST: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Setting `TIGHTWIRE_PORTABLE` makes a process use the portable kernels, to test or time them.
/// WebAssembly has no environment, and so carries only one kernel.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128"))]
#[inline]
pub(super) fn portable_only() -> bool {
    static IS_SET: std::sync::LazyLock<bool> =
        std::sync::LazyLock::new(|| std::env::var_os("TIGHTWIRE_PORTABLE").is_some());
    #[cfg(test)]
    if PORTABLE_IN_THIS_TEST.get() {
        return true;
    }
    !cfg!(target_family = "wasm") && *IS_SET
}
