//! The sandbox from outside, over its sockets.
#![cfg(test)]

mod browser;
mod forward;
mod guards;
mod live;
mod page;
mod shopify;
mod starting;
