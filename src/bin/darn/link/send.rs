//! `darn send`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use darn::internal::{die_of_stop_signal, stop_on_signal};
use darn::link::{Notice, Sender, Sent};
use darn::{Error, Options};

use crate::common::Common;
use crate::failure::{Exit, Failure, tell};
use crate::source::Source;
use crate::units::{self, count, size};
use crate::{progress, summary};

const HELP: &str = "\
Start the receiver first. Nothing tells the sender whether its datagrams arrive.

Examples:
  darn send 10.0.0.2:9000 film.mkv --rate 800Mbit
  tar c photos | darn send 239.1.2.3:9000 --loss 10%
  tail -f log | darn send '[fd00::2]:9000' --flush 10ms";

/// Send FILE over a lossy one-way link, by UDP
#[derive(clap::Args, Debug)]
#[command(after_help = HELP)]
pub struct SendArgs {
    /// The receiver, a broadcast address or a multicast group
    #[arg(value_name = "HOST:PORT")]
    to: String,

    /// The input; none, or -, is stdin
    #[arg(value_name = "FILE", default_value = "-", hide_default_value = true)]
    file: PathBuf,

    /// Speed on the wire, headers and parity included, such as 800Mbit [default: 10Mbit]
    #[arg(long, value_name = "RATE", value_parser = units::parse_speed)]
    rate: Option<u64>,

    /// The share of datagrams that the link loses, up to 50% [default: about 3%]
    #[arg(long, value_name = "PERCENT", value_parser = units::parse_percent)]
    loss: Option<f64>,

    /// The longest outage to survive [default: 4M, or 9% of a shorter input than 41 MB]
    #[arg(long, value_name = "SIZE", value_parser = units::parse_size)]
    burst: Option<u64>,

    /// Send everything N times, in passes that the receiver combines
    #[arg(long, value_name = "N")]
    repeat: Option<u32>,

    /// Pass on a slow producer's bytes within this time, such as 10ms
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    flush: Option<Duration>,

    /// The longest IP packet [default: 1500, or the route's MTU if that is less]
    #[arg(long, value_name = "BYTES")]
    mtu: Option<usize>,

    /// Hops that multicast may take [default: 1, the local network]
    #[arg(long, value_name = "HOPS")]
    ttl: Option<u8>,

    /// Send from this network interface, whatever the routes say
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
}

impl SendArgs {
    fn sender(&self, to: SocketAddr, options: &Options, common: &Common) -> Sender {
        let sender = Sender::with_options(to, options).stop(&stop_on_signal());
        let sender = self.rate.into_iter().fold(sender, Sender::rate);
        let sender = self.loss.into_iter().fold(sender, Sender::loss);
        let sender = self.burst.into_iter().fold(sender, Sender::burst);
        let sender = self.repeat.into_iter().fold(sender, Sender::repeat);
        let sender = self.flush.into_iter().fold(sender, Sender::flush);
        let sender = self.mtu.into_iter().fold(sender, Sender::mtu);
        let sender = self.ttl.into_iter().fold(sender, Sender::ttl);
        let sender = self.interface.iter().fold(sender, Sender::interface);
        let is_quiet = common.quiet;
        sender.notify(move |notice| tell_notice(to, &notice, is_quiet))
    }
}

pub fn send(args: SendArgs, common: &Common) -> Result<Exit, Failure> {
    let to = super::resolve(&args.to)?;
    let may_be_typed = true;
    let (source, input) = Source::open(&args.file, may_be_typed)?;
    let outcome =
        progress::with_bar(common, &source.name, source.len(), &common.options(), |options| {
            args.sender(to, options, common).send(input)
        });
    let sent = outcome.map_err(|error| failure(error, to, &source.name))?;
    if common.json {
        summary::print_json(&summary::json(&source.name, status(&sent), &sent), false)?;
    }
    conclude(&sent, to, &source.name, common)
}

fn status(sent: &Sent) -> &'static str {
    if sent.stopped { "stopped" } else { "sent" }
}

fn failure(error: Error, to: SocketAddr, name: &str) -> Failure {
    match error {
        Error::Write(cause) => Failure::new(Exit::Io, format_args!("{to}: cannot send: {cause}")),
        error => Failure::of(error, name, ""),
    }
}

/// Says what a person should know of a stream that has ended.
fn conclude(sent: &Sent, to: SocketAddr, name: &str, common: &Common) -> Result<Exit, Failure> {
    let datagrams = count(sent.datagrams, "datagram");
    if common.verbose && !common.json {
        let growth = summary::growth(sent.data_bytes, sent.encoded_bytes);
        tell(format_args!("{name}: {growth} in {datagrams}"));
    }
    if sent.refused_datagrams > 0 && !common.quiet && !common.json {
        tell(format_args!(
            "{to}: this machine refused {} of {datagrams}; if its queue was full, lower --rate",
            sent.refused_datagrams
        ));
    }
    if !sent.stopped {
        return Ok(Exit::Success);
    }
    tell(format_args!("{name}: stopped after {}, before its end", size(sent.data_bytes)));
    die_of_stop_signal();
    Ok(Exit::Io)
}

fn tell_notice(to: SocketAddr, notice: &Notice, is_quiet: bool) {
    match notice {
        Notice::LinkDown { cause, .. } => tell(format_args!("{to}: the link is down: {cause}")),
        Notice::LinkUp { after, .. } => {
            tell(format_args!("{to}: the link is up again after {:.1} s", after.as_secs_f64()));
        }
        Notice::Fragmented { packet_len, route_mtu, .. } if !is_quiet => tell(format_args!(
            "{to}: packets of {packet_len} bytes are split to fit the route's MTU, which multiplies the loss; \
             use --mtu {route_mtu}"
        )),
        _ => {}
    }
}
