//! The progress bar for long work on a file.

use std::io::{self, IsTerminal};
use std::sync::{Arc, LazyLock, Mutex, Once};
use std::time::{Duration, Instant};

use darn::care::Setup;
use darn::{Options, Phase, Progress};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::common::Common;
use crate::units;

/// Work that ends sooner than this shows no bar.
const DELAY: Duration = Duration::from_millis(500);

/// A bar for calls that say which file they are at, and what they are doing to it.
#[derive(Clone)]
pub struct Bar(Option<Arc<Mutex<Shown>>>);

struct Shown {
    bar: Option<ProgressBar>,
    /// When a line was last printed.
    since: Instant,
    subject: Option<(Phase, Option<u64>, String)>,
}

impl Bar {
    pub fn new(common: &Common) -> Self {
        Self(is_wanted(common).then(|| {
            Arc::new(Mutex::new(Shown { bar: None, since: Instant::now(), subject: None }))
        }))
    }

    pub fn watch(&self, setup: Setup) -> Setup {
        let Some(shown) = self.0.clone() else { return setup };
        setup.watch(move |progress| {
            // A thread that finds another one drawing need not wait.
            if let Ok(mut shown) = shown.try_lock() {
                shown.update(progress);
            }
        })
    }

    /// Makes way for a line.
    pub fn clear(&self) {
        if let Some(mut shown) = self.0.as_ref().and_then(|shown| shown.lock().ok()) {
            shown.bar.take().inspect(|bar| bar.finish_and_clear());
            shown.subject = None;
            shown.since = Instant::now();
        }
    }
}

impl Shown {
    fn update(&mut self, Progress { phase, path, done, total, .. }: Progress) {
        if self.since.elapsed() < DELAY {
            return;
        }
        let bar = self.bar.get_or_insert_with(ProgressBar::no_length);
        let name = path.map(units::name).unwrap_or_default();
        let subject = Some((phase, total, name.clone()));
        if self.subject != subject {
            bar.set_style(if phase == Phase::Listing {
                style("{msg:.bold} {human_pos} names")
            } else {
                style_of(total)
            });
            bar.set_length(total.unwrap_or(u64::MAX));
            bar.set_position(done);
            bar.reset_eta();
            bar.set_message(format!("{name}: {}", format!("{phase:?}").to_lowercase()));
            self.subject = subject;
        }
        bar.set_position(done);
    }
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is well formed")
}

fn style_of(len: Option<u64>) -> ProgressStyle {
    style(match len {
        Some(_) => "{msg:.bold} {wide_bar:.cyan} {percent}%  {binary_bytes_per_sec}, {eta} left",
        None => "{msg:.bold} {binary_bytes}  {binary_bytes_per_sec}",
    })
}

fn is_wanted(common: &Common) -> bool {
    static HAS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stderr().is_terminal());
    !common.quiet && *HAS_TERMINAL
}

/// Runs `work` with options that report to a bar, if there is a terminal to draw one on.
pub fn with_bar<T>(
    common: &Common,
    name: &str,
    len: Option<u64>,
    options: &Options,
    work: impl FnOnce(&Options) -> T,
) -> T {
    if !is_wanted(common) {
        return work(options);
    }
    let bar =
        ProgressBar::with_draw_target(len, ProgressDrawTarget::hidden()).with_style(style_of(len));
    bar.set_message(name.to_owned());
    let (shared, show) = (bar.clone(), Once::new());
    let result = work(&options.clone().progress(move |bytes| {
        // A damaged file is read more than once, and each pass fills the bar anew.
        if shared.length().is_some_and(|len| shared.position() >= len) {
            shared.set_position(0);
            shared.reset_eta();
        }
        shared.inc(bytes);
        if shared.elapsed() > DELAY {
            show.call_once(|| shared.set_draw_target(ProgressDrawTarget::stderr()));
        }
    }));
    bar.finish_and_clear();
    result
}
