//! Programs and scripts written against the second release.
