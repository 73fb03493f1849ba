//! Refusing a request that does not fit in memory.
//!
//! Linux grants almost any allocation and kills the process when the pages are touched, so a large
//! request is first compared with what the system and the process's container have free.

use std::fs::read_to_string;

use crate::error::{Error, Result};

/// Requests below this size are not worth reading `/proc` for.
const ALWAYS_FITS: u128 = 1 << 26;

/// Fails with [`Error::TooLarge`] if `bytes` more are not available.
pub(crate) fn require(
    bytes: u128,
    what: impl FnOnce() -> String,
    advice: &'static str,
) -> Result<()> {
    let can_reserve = || {
        usize::try_from(bytes).is_ok_and(|size| Vec::<u8>::new().try_reserve_exact(size).is_ok())
    };
    if bytes < ALWAYS_FITS || (available().is_none_or(|free| bytes <= free) && can_reserve()) {
        return Ok(());
    }
    Err(Error::TooLarge { what: what(), bytes, advice })
}

/// A zeroed result of `rows` × `columns` entries.
pub(crate) fn matrix<T: Clone + Default>(rows: usize, columns: usize) -> Result<Vec<T>> {
    let bytes = rows as u128 * columns as u128 * size_of::<T>() as u128;
    require(
        bytes,
        || format!("a result of {rows} rows by {columns} columns"),
        "ask for fewer rows or fewer times at once",
    )?;
    Ok(vec![T::default(); rows * columns])
}

fn available() -> Option<u128> {
    let system = field("/proc/meminfo", "MemAvailable:").map(|kilobytes| kilobytes * 1024);
    let container = |limit: &str, statistics: &str, used: &str| {
        Some(field(limit, "")?.saturating_sub(field(statistics, used)?))
    };
    let cgroup_v2 = container("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon ");
    let cgroup_v1 = container(
        "/sys/fs/cgroup/memory/memory.limit_in_bytes",
        "/sys/fs/cgroup/memory/memory.stat",
        "total_rss ",
    );
    [system, cgroup_v2, cgroup_v1].into_iter().flatten().min()
}

/// The number that follows `label` at the start of a line of a system file.
fn field(path: &str, label: &str) -> Option<u128> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}
