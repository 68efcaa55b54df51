//! What all transports share. It stands between the synchronous coders of [`wire`](crate::wire)
//! and the transports, so that each is fair to other peers, and is counted, in the same way.
//!
//! | Part | Job |
//! | --- | --- |
//! | [`Driver`] | owns a coder, and runs each of its steps on this thread or on the blocking pool |
//! | [`step`] | does the same for one step that keeps no coder |
//! | [`Engine`] | drives a byte stream |
//! | [`Incoming`], [`Outgoing`] | drive a stream of messages |
//! | [`Packers`], [`Unpackers`] | code envelopes, with coders from a [`Pool`] |
//! | [`Flow`] | what the calls on one connection share: their turns, and bounds on memory |
//! | [`Claim`] | makes a reader wait until those bounds have room for it |
//! | [`Meter`] | totals, metrics and log events |
//!
//! Every decision goes by a step's cost in [work](crate::work), which comes from the algorithm's
//! [`Spec`](crate::algorithm::Spec).

mod blocking;
#[cfg(any(feature = "grpc", feature = "http"))]
mod call_claim;
#[cfg(feature = "grpc")]
mod call_tables;
#[cfg(any(feature = "grpc", feature = "http"))]
mod connection;
mod driver;
mod engine;
mod envelopes;
mod flow;
mod gate;
mod incoming;
mod load;
mod memory;
pub(crate) mod meter;
mod outgoing;
mod pool;
#[cfg(any(feature = "grpc", feature = "http"))]
mod read_ahead;
mod reservation;
mod samples;
mod secrets;
#[cfg(any(feature = "grpc", feature = "http"))]
mod servers;
pub(crate) mod step;
mod turns;

#[cfg(feature = "grpc")]
pub(crate) use self::call_tables::CallTables;
pub(crate) use self::{
    blocking::{Job, in_background, offload, offload_detached},
    driver::Driver,
    engine::{Coder, Cue, Engine, Stage, Status},
    envelopes::{Attempt, Packers, Unpackers},
    flow::{ConnectionId, Flow, Flows},
    incoming::{Incoming, MessageReader},
    load::{blocking_pool_for, is_long},
    memory::{
        Claim, ConnectionLimits, Need, OUTPUT_ALLOWANCE, PAID_PER_WIRE_BYTE, TABLES_ALLOWANCE,
    },
    meter::{CodecLabel, Direction, Elapsed, Fallback, Meter, Transport, timed},
    outgoing::{MessageWriter, Outgoing, SecretMarks, Written},
    pool::Pool,
    samples::Samples,
    secrets::Secrets,
    turns::{Turns, on_task_budget, on_this_thread, poll_thread_turn},
};
#[cfg(any(feature = "grpc", feature = "http"))]
pub(crate) use self::{
    call_claim::CallClaim,
    read_ahead::ReadAhead,
    servers::{ByServer, Intersect, Servers},
};
