//! The times of files.

use std::time::{Duration, SystemTime};

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 24 * 3600 * SECOND;

/// Time zones differ by quarters of an hour.
const ZONE_STEP: i128 = 900 * SECOND;

/// In nanoseconds: Linux; NTFS; UDF; Java and many clouds; exFAT; tar and HFS+; FAT and zip.
const PRECISIONS: [i128; 7] = [1, 100, 1000, 1_000_000, 10_000_000, SECOND, 2 * SECOND];

/// Seconds since 1970, and nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Time(pub i64, pub u32);

impl Time {
    /// Whether `copy` could be this time, after a file system or archive has rounded it down or up,
    /// or has kept it as local time and read it in another zone. Or it is the whole of a time of which
    /// Windows saw only the hundreds of nanoseconds, as on a share.
    pub fn matches(self, copy: Self) -> bool {
        let (own, copy) = (self.nanoseconds(), copy.nanoseconds());
        let rounded = PRECISIONS
            .into_iter()
            .flat_map(|unit| [own, own + unit - 1].map(|time| time.div_euclid(unit) * unit));
        own == copy.div_euclid(100) * 100 || { rounded }
            .any(|time| (copy - time) % ZONE_STEP == 0 && (copy - time).abs() < DAY)
    }

    fn nanoseconds(self) -> i128 {
        i128::from(self.0) * SECOND + i128::from(self.1)
    }

    /// `None` if the system cannot hold it.
    pub fn to_system(self) -> Option<SystemTime> {
        let (epoch, seconds) = (SystemTime::UNIX_EPOCH, Duration::from_secs(self.0.unsigned_abs()));
        let whole =
            if self.0 < 0 { epoch.checked_sub(seconds) } else { epoch.checked_add(seconds) };
        whole?.checked_add(Duration::from_nanos(self.1.into()))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        let nanoseconds = since.map_or_else(
            |early| -(early.duration().as_nanos() as i128),
            |late| late.as_nanos() as i128,
        );
        Self(nanoseconds.div_euclid(SECOND) as i64, nanoseconds.rem_euclid(SECOND) as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_the_same_after_rounding_or_in_another_zone() {
        let time = Time(1_700_000_001, 123_456_789);
        let copy = |seconds: i64, nanoseconds| time.matches(Time(time.0 + seconds, nanoseconds));
        for nanoseconds in [123_456_789, 123_456_700, 123_456_000, 123_000_000, 120_000_000, 0] {
            assert!([0, 3600, -7200, 20_700].into_iter().all(|zone| copy(zone, nanoseconds)));
        }
        assert!(copy(-1, 0) && copy(1, 0) && copy(3599, 0) && copy(0, 130_000_000));
        assert!(!copy(0, 123_456_788) && !copy(1, 123_456_789) && !copy(2, 0) && !copy(60, 0));
        assert!(!copy(86_400, 123_456_789) && !Time(1000, 0).matches(Time(1002, 0)));
        assert!(Time(1, 700).matches(Time(1, 789)) && !Time(1, 700).matches(Time(1, 800)));
        assert!(Time(-3, 500).matches(Time(-4, 0)));
    }
}
