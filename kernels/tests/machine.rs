//! Names the back ends that the kernels' tests leave out on this CPU.

#[path = "../../tests/common/skip.rs"]
mod skip;

#[test]
fn back_ends() {
    skip::announce_absent_back_ends();
}
