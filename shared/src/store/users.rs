//! Online tokens, an item for each member of staff.

use serde::{Deserialize, Serialize};

use super::{
    Record,
    shops::partition,
    table::{Condition, Key, Store, Written, encode, failed, string, text},
};
use crate::{Result, Shop, keys::Sealed};

#[derive(Serialize, Deserialize)]
pub(crate) struct UserItem {
    /// The token is void once the shop's tenure is another.
    pub tenure: String,
    pub sealed: Sealed,
    /// When the token expires, and the item with it.
    pub expires: i64,
}

impl Store {
    pub(crate) async fn user(&self, shop: &Shop, id: &str) -> Result<Option<UserItem>> {
        self.get(Key(&partition(shop), &format!("user#{id}"))).await
    }

    /// Only while the shop's item is as it was read, so that no token slips in behind an uninstall.
    pub(crate) async fn save_user(
        &self,
        shop: &Shop,
        read: &Record,
        id: &str,
        user: &UserItem,
    ) -> Result<bool> {
        let partition = partition(shop);
        let item = encode(Key(&partition, &format!("user#{id}")), user)?;
        let unchanged = Condition("attempt = :read", vec![(":read", text(read.revision()))]);
        Ok(matches!(
            self.put_if(Key(&partition, "shop"), unchanged, item)
                .await?,
            Written::Done
        ))
    }

    pub(crate) async fn erase_user(&self, shop: &Shop, id: &str) -> Result<()> {
        self.delete(Key(&partition(shop), &format!("user#{id}")), None)
            .await
            .map(drop)
    }

    /// Deletes the tokens of every tenure but the shop's present one.
    pub(crate) async fn erase_old_users(&self, shop: &Shop) -> Result<()> {
        let partition = partition(shop);
        let values = vec![(":pk", text(&partition)), (":user", text("user#"))];
        let query = self.query(Condition("pk = :pk AND begins_with(sk, :user)", values));
        let pages = query
            .projection_expression("sk, tenure")
            .consistent_read(true)
            .into_paginator();
        let users = pages.items().send().try_collect().await.map_err(failed)?;
        if users.is_empty() {
            return Ok(());
        }
        // Read after the users, so that a tenure which began meanwhile is not taken for an old one.
        let present = self.load(shop).await?.state.grant.map(|grant| grant.tenure);
        for (sort_key, tenure) in users
            .iter()
            .filter_map(|user| string(user, "sk").zip(string(user, "tenure")))
        {
            if present.as_deref() != Some(tenure) {
                let still_old = Condition("tenure = :old", vec![(":old", text(tenure))]);
                self.delete(Key(&partition, sort_key), Some(still_old))
                    .await?;
            }
        }
        Ok(())
    }
}
