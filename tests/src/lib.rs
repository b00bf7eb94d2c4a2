//! The whole stack in one thread, for tests: the real handlers and the real SDK, talking in process
//! to the embedded DynamoDB and the simulated platforms.
//!
//! Routes, variables, time-outs and permissions are read from `template.yaml`, so every test also
//! holds the template to the code. Run under `#[tokio::test(start_paused = true)]`: the date follows
//! tokio's clock, and a time-out or a week passes in no time.

mod cases;
mod cloud;
mod http;
mod logs;
mod stack;
mod steps;
pub mod template;
mod wire;

pub use shoplatch_simulator::{Consent, Fault, Platform, Shop, Webhook};

pub use self::{
    cases::{QuirkSet, check_each, pairs},
    cloud::{Cloud, Published},
    http::{Browser, Http, Reply, parameter},
    logs::logs,
    stack::{PUBLIC_URL, Stack},
    steps::path_of,
    wire::{Answer, Call, Service, aws_error},
};
