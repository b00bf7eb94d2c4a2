//! How the platforms behave, each in a file of its own.

mod easystore;
pub(crate) mod legacy;
mod shopbase;
pub(crate) mod shopify;
mod shoplazza;
pub(crate) mod shopline;

use crate::dialect::Dialect;
use crate::platform::Platform;

pub(crate) fn dialect_of(platform: Platform) -> &'static dyn Dialect {
    match platform {
        Platform::Shopify => &shopify::Shopify,
        Platform::Shoplazza => &shoplazza::Shoplazza,
        Platform::ShopBase => &shopbase::ShopBase,
        Platform::EasyStore => &easystore::EasyStore,
        Platform::Shopline => &shopline::Shopline,
        Platform::Legacy => &legacy::Legacy,
    }
}
