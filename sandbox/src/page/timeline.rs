//! The timeline, newest first.

use std::sync::Arc;

use maud::{Markup, html};

use crate::timeline::{CAPACITY, Entry, Tone};

pub(super) fn list(entries: &[Arc<Entry>]) -> Markup {
    html! {
        ol #entries data-capacity=(CAPACITY) {
            @for entry in entries.iter().rev() {
                li data-number=(entry.number) data-source=(entry.source) {
                    @if entry.details.is_empty() {
                        .line { (line(entry)) }
                    } @else {
                        details open[entry.expanded] {
                            summary.line { (line(entry)) }
                            @for (caption, text) in &entry.details {
                                figure { figcaption { (caption) } pre tabindex="0" { (text) } }
                            }
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn badge(tone: Tone, text: &str) -> Markup {
    let class = match tone {
        Tone::Plain => "plain",
        Tone::Good => "good",
        Tone::Refused => "refused",
        Tone::Failed => "failed",
    };
    html! { span.badge.(class) { (text) } }
}

fn line(entry: &Entry) -> Markup {
    html! {
        time datetime=(entry.at.strftime("%FT%TZ")) { (entry.at.strftime("%T")) }
        span.source { (entry.source) }
        span.what {
            span.title { (entry.title) }
            @if let Some(shop) = entry.subject() { " " span.quiet { (shop) } }
        }
        @if !entry.outcome.is_empty() { (badge(entry.tone, &entry.outcome)) }
    }
}
