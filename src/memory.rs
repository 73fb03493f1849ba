//! Refusing a request that does not fit in memory.
//!
//! Linux grants almost any allocation and kills the process when the pages are touched, so a large
//! request is first compared with what the system and the process's container or job have free.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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
    if bytes < ALWAYS_FITS
        || (available(Path::new("/")).is_none_or(|free| bytes <= free) && can_reserve())
    {
        return Ok(());
    }
    Err(Error::TooLarge { what: what(), bytes, advice })
}

/// A zeroed result of `rows` × `columns` entries.
pub(crate) fn matrix<T: Clone + Default>(rows: usize, columns: usize) -> Result<Vec<T>> {
    let bytes = rows as u128 * columns as u128 * size_of::<T>() as u128;
    let what = || format!("a result of {rows} rows by {columns} columns");
    require(bytes, what, "ask for fewer rows or fewer times at once")?;
    Ok(vec![T::default(); rows * columns])
}

/// Fails once what is built piece by piece has left too little room for the next pieces.
#[derive(Default)]
pub(crate) struct Growth(AtomicU64);

impl Growth {
    pub fn add(&self, bytes: usize, what: &str, advice: &'static str) -> Result<()> {
        const STEP: u64 = ALWAYS_FITS as u64 / 2;
        let before = self.0.fetch_add(bytes as u64, Relaxed);
        if before / STEP == (before + bytes as u64) / STEP {
            return Ok(());
        }
        let next = ALWAYS_FITS + (bytes * rayon::current_num_threads()) as u128;
        let what = || format!("after {:.1} GB, the next part of {what}", before as f64 / 1e9);
        require(next, what, advice)
    }
}

/// The least that the system, and each control group that the process is in, has free.
fn available(root: &Path) -> Option<u128> {
    let system =
        field(&root.join("proc/meminfo"), "MemAvailable:").map(|kilobytes| kilobytes * 1024);
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let free_in = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, limit, used) = match controllers {
            "" => ("sys/fs/cgroup", "memory.max", "anon "),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ")
            }
            _ => return None,
        };
        // A job's limit is often set on a group above the process's own.
        let free = |group: &Path| {
            let folder = root.join(mount).join(group);
            let used = field(&folder.join("memory.stat"), used)?;
            Some(field(&folder.join(limit), "")?.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(free).min()
    };
    groups.lines().filter_map(free_in).chain(system).min()
}

/// The number that follows `label` at the start of a line of a system file.
fn field(path: &Path, label: &str) -> Option<u128> {
    let text = read_to_string(path).ok()?;
    text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn available_with(files: &[(&str, &str)]) -> Option<u128> {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in [("proc/meminfo", "MemAvailable: 1000 kB")].iter().chain(files) {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        available(root.path())
    }

    #[test]
    fn the_limit_of_a_job_is_seen_from_a_group_within_it() {
        assert_eq!(available_with(&[]), Some(1_024_000));
        let version_2 = [
            ("proc/self/cgroup", "0::/slurm/job_7/step_0"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max"),
            ("sys/fs/cgroup/slurm/job_7/step_0/memory.stat", "anon 100"),
            ("sys/fs/cgroup/slurm/job_7/memory.max", "5000"),
            ("sys/fs/cgroup/slurm/job_7/memory.stat", "file 900\nanon 300"),
        ];
        assert_eq!(available_with(&version_2), Some(4700));
        // In a container, the process's own group is mounted as the root.
        let version_1 = [
            ("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/docker/a1"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "800"),
            ("sys/fs/cgroup/memory/memory.stat", "total_rss 50"),
        ];
        assert_eq!(available_with(&version_1), Some(750));
    }
}
