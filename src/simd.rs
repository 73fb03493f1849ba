//! Vector kernels on stable Rust, with the instruction set chosen at run time.
//!
//! A kernel is safe code over arrays, marked `#[inline(always)]`, that [`Width::run`] compiles once
//! per instruction set. Its portable build is its safe twin. Kernels add integers, and do the same
//! float operations lane by lane, so every width gives the same bits.
#![allow(unsafe_code)]

/// The 32-bit numbers in a vector of the widest kind.
pub(crate) const LANES: usize = 16;

pub(crate) type Lanes<T> = [T; LANES];

/// `array::from_fn`, certain to be inlined: a call would lose the kernel's instruction set.
#[inline(always)]
pub(crate) fn each<T: Copy + Default, const N: usize>(
    mut of_lane: impl FnMut(usize) -> T,
) -> [T; N] {
    let mut lanes = [T::default(); N];
    for (lane, value) in lanes.iter_mut().enumerate() {
        *value = of_lane(lane);
    }
    lanes
}

/// The first `len` entries of a buffer that never shrinks, holding whatever they held.
#[inline(always)]
pub(crate) fn grown<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    #[cold]
    #[inline(never)]
    fn grow<T: Clone + Default>(buffer: &mut Vec<T>, len: usize) {
        buffer.resize(len, T::default());
    }
    if buffer.len() < len {
        grow(buffer, len);
    }
    &mut buffer[..len]
}

/// Marks a loop whose body is already whole vectors. Otherwise the compiler may vectorise across
/// its iterations instead, with gathers. Emits no instruction.
#[inline(always)]
pub(crate) fn keep_loop() {
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::Release);
}

/// Asks for the byte of `items` at `place` to be brought into the cache. It changes no result.
#[inline(always)]
pub(crate) fn prefetch_one<T>(items: &[T], place: usize) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch accepts any address, and every x86-64 processor has it.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().cast::<i8>().wrapping_add(place)) }
    }
    let _ = (items, place);
}

/// The same for all of `items`.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T]) {
    for place in (0..size_of_val(items) + items.as_ptr().addr() % 64).step_by(64) {
        prefetch_one(items, place);
    }
}

/// The same for the items at these places, and for the second cache, which takes more requests at once.
#[inline(always)]
pub(crate) fn prefetch_at<T>(items: &[T], places: &[u32]) {
    #[cfg(target_arch = "x86_64")]
    for &place in places {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        // SAFETY: as above.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(items.as_ptr().wrapping_add(place as usize).cast()) }
    }
    let _ = (items, places);
}

/// Can only be made for an instruction set that this processor has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Width(Set);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Set {
    /// The target's baseline, which is SSE2 on x86-64 and NEON on ARM.
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Width {
    /// The widest available, unless `MAXSTAT_FOREST_SIMD` names another that is.
    pub fn best() -> Self {
        let wanted = std::env::var("MAXSTAT_FOREST_SIMD").unwrap_or_default();
        let available = Self::available();
        let named =
            available.iter().find(|width| format!("{:?}", width.0).eq_ignore_ascii_case(&wanted));
        *named.unwrap_or(&available[available.len() - 1])
    }

    /// Narrowest first.
    pub fn available() -> Vec<Self> {
        #[cfg(target_arch = "x86_64")]
        {
            use std::is_x86_feature_detected as has;
            if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") {
                let avx512 =
                    has!("avx512f") && has!("avx512bw") && has!("avx512dq") && has!("avx512vl");
                let sets =
                    [Set::Portable, Set::Avx2].into_iter().chain(avx512.then_some(Set::Avx512));
                return sets.map(Self).collect();
            }
        }
        vec![Self(Set::Portable)]
    }

    /// At most 256 bits: wider instructions slow the scalar code around them.
    pub fn for_short_loops(self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if self.0 == Set::Avx512 {
            return Self(Set::Avx2);
        }
        self
    }

    pub fn set(self) -> Set {
        self.0
    }

    /// Runs `kernel`, which must be `#[inline(always)]`, compiled for this width.
    #[inline(always)]
    pub fn run<T>(self, kernel: impl FnOnce() -> T) -> T {
        self.run_knowing(
            #[inline(always)]
            |_| kernel(),
        )
    }

    /// Runs `kernel` at the width [for short loops](Self::for_short_loops), and so does not compile
    /// it for wider vectors.
    #[inline(always)]
    pub fn run_short<T>(self, kernel: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if self.0 != Set::Portable {
            // SAFETY: `available` offers no other set unless the processor has AVX2.
            return unsafe {
                with_avx2(
                    #[inline(always)]
                    |_| kernel(),
                )
            };
        }
        portably(
            #[inline(always)]
            |_| kernel(),
        )
    }

    /// As [`Self::run`], for a kernel that asks which width it has, which is then settled as it is compiled.
    #[inline(always)]
    pub fn run_knowing<T>(self, kernel: impl FnOnce(Self) -> T) -> T {
        match self.0 {
            Set::Portable => portably(kernel),
            // SAFETY: `available` found the features that this function enables.
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => unsafe { with_avx2(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => unsafe { with_avx512(kernel) },
        }
    }
}

/// Where it is the fallback, its code and registers stay out of the caller's way.
#[cfg_attr(target_arch = "x86_64", inline(never))]
fn portably<T>(kernel: impl FnOnce(Width) -> T) -> T {
    kernel(Width(Set::Portable))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn with_avx2<T>(kernel: impl FnOnce(Width) -> T) -> T {
    kernel(Width(Set::Avx2))
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt,avx512f,avx512bw,avx512dq,avx512vl")]
fn with_avx512<T>(kernel: impl FnOnce(Width) -> T) -> T {
    kernel(Width(Set::Avx512))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::Width;

    /// `MAXSTAT_FOREST_REQUIRE_SIMD` lists, with commas, the sets that the tests must run on.
    #[test]
    fn absent_instruction_sets_are_reported_and_required_ones_are_present() {
        let name = |width: &Width| format!("{:?}", width.set()).to_lowercase();
        let present: Vec<_> = Width::available().iter().map(name).collect();
        let is_absent = |set: &&str| !present.iter().any(|name| name.eq_ignore_ascii_case(set));
        let untested: Vec<_> = ["avx2", "avx512"].into_iter().filter(is_absent).collect();
        if !untested.is_empty() {
            // libtest captures `eprintln!`, but not this.
            let note =
                format!("\nnot tested, as this processor lacks them: {}\n", untested.join(", "));
            std::io::stderr().write_all(note.as_bytes()).unwrap();
        }
        let required = std::env::var("MAXSTAT_FOREST_REQUIRE_SIMD").unwrap_or_default();
        let named = required.split([',', ' ']).filter(|set| !set.is_empty());
        let lacking: Vec<_> = named.chain(["portable"]).filter(is_absent).collect();
        assert!(lacking.is_empty(), "{lacking:?} required, but this processor has {present:?}");
    }
}
