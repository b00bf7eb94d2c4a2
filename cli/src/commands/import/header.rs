//! Which column holds which field: by its name, by Laravel's habits, or as `--column` says.

use super::record::{Field, Record};
use crate::text;

/// One `--column FIELD=NAME`.
#[derive(Clone)]
pub(super) struct Naming {
    field: Field,
    /// Empty when the field is to be read from no column.
    column: String,
}

impl Naming {
    /// For the command line.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (field, column) = text
            .split_once('=')
            .ok_or("write FIELD=NAME, such as accessToken=oauth_secret")?;
        let field = Field::named(field)
            .ok_or_else(|| format!("before the = comes one of {}", Field::names().join(", ")))?;
        let column = text::trim(column).to_owned();
        Ok(Self { field, column })
    }

    fn names(&self, column: &str) -> bool {
        !self.column.is_empty() && Field::key(&self.column) == Field::key(column)
    }
}

/// The field of a column with this name. A field that is named by hand has no other column.
pub(super) fn field(name: &str, namings: &[Naming]) -> Option<Field> {
    match namings.iter().find(|naming| naming.names(name)) {
        Some(naming) => Some(naming.field),
        None => Field::named(name).filter(|field| !is_named(*field, namings)),
    }
}

fn is_named(field: Field, namings: &[Naming]) -> bool {
    namings.iter().any(|naming| naming.field == field)
}

/// The columns of a table, or the keys of one JSON row.
pub(super) struct Header {
    columns: Vec<Column>,
    /// The names from `--column` that no column has.
    absent: Vec<String>,
    /// Whether this is the `users` table of Laravel's Shopify package.
    is_laravel: bool,
}

struct Column {
    name: String,
    field: Option<Field>,
}

impl Header {
    /// Finds the field of each name.
    pub(super) fn new(names: &[impl AsRef<str>], namings: &[Naming]) -> Self {
        let names = || names.iter().map(|name| text::trim(name.as_ref()));
        let columns = names().map(|name| Column {
            name: name.to_owned(),
            field: field(name, namings),
        });
        let absent = namings
            .iter()
            .filter(|naming| !naming.column.is_empty() && !names().any(|name| naming.names(name)));
        let mut header = Self {
            columns: columns.collect(),
            absent: absent.map(|naming| naming.column.clone()).collect(),
            is_laravel: false,
        };
        if header.looks_like_laravels() {
            header.read_as_laravels(namings);
        }
        header
    }

    /// It has `name` and `password`, and nothing else that could be the shop or its credentials.
    fn looks_like_laravels(&self) -> bool {
        let is_other = |column: &Column| match column.field {
            Some(Field::Shop) => !column.is("name"),
            Some(Field::AccessToken) => !column.is("password"),
            Some(Field::ApiKey) => true,
            _ => false,
        };
        let has = |key| self.columns.iter().any(|column| column.is(key));
        has("name") && has("password") && !self.columns.iter().any(is_other)
    }

    fn read_as_laravels(&mut self, namings: &[Naming]) {
        self.is_laravel = true;
        for column in &mut self.columns {
            let field = match Field::key(&column.name).as_str() {
                "name" => Field::Shop,
                "password" => Field::AccessToken,
                "deletedat" => Field::Deleted,
                _ => continue,
            };
            if !namings
                .iter()
                .any(|it| it.field == field || it.names(&column.name))
            {
                column.field = Some(field);
            }
        }
    }

    /// What keeps this from being the header of a table of tokens, if anything does.
    pub(super) fn lack(&self) -> Option<String> {
        let has = |field| self.fields().any(|it| it == Some(field));
        if let Some(name) = self.absent.first() {
            Some(format!("the column `{name}`, which --column names"))
        } else if !has(Field::Shop) {
            Some("a `shop` column: name yours with --column shop=NAME".into())
        } else if !has(Field::AccessToken) && !has(Field::Password) {
            let lack = "an `accessToken` column beside `shop`";
            Some(format!("{lack}: name yours with --column accessToken=NAME"))
        } else {
            None
        }
    }

    /// Each column's field, or `None` where it is ignored.
    pub(super) fn fields(&self) -> impl Iterator<Item = Option<Field>> {
        self.columns.iter().map(|column| column.field)
    }

    /// How many columns there are.
    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    /// Whether these cells are the header again, as in files joined end to end.
    pub(super) fn is_repeated_by(&self, cells: &[String]) -> bool {
        let mut pairs = self.columns.iter().zip(cells);
        cells.len() == self.width()
            && pairs.all(|(it, cell)| it.field.is_none() || it.is(&Field::key(cell)))
    }

    /// A row's cells as fields.
    pub(super) fn record(&self, cells: &[String]) -> Result<Record, String> {
        let mut record = Record::default();
        for (index, column) in self.columns.iter().enumerate() {
            let cell = cells.get(index).map_or("", String::as_str);
            match column.field {
                Some(field) => record.set(field, cell)?,
                None => record.warnings.extend(column.warning(cell)),
            }
        }
        for name in &self.absent {
            let warning = format!("a row has no column `{name}`, which --column names");
            record.warnings.push(warning);
        }
        // People are users too. With --platform, "admin" would pass for a shop's bare name.
        if self.is_laravel && record.get(Field::Shop).is_some_and(|it| !it.contains('.')) {
            return Err("`name` is not a shop's whole address".into());
        }
        Ok(record)
    }
}

impl Column {
    fn is(&self, key: &str) -> bool {
        Field::key(&self.name) == key
    }

    /// For an ignored column without which an expiring token would pass for a permanent one.
    fn warning(&self, cell: &str) -> Option<String> {
        let key = Field::key(&self.name);
        let is_expiry = ["expir", "validuntil", "validto"]
            .iter()
            .any(|word| key.contains(word))
            || words(&self.name).any(|word| ["exp", "ttl"].contains(&word.as_str()));
        let is_refresh = key.contains("refresh") && !key.contains("refreshed");
        let field = match (is_refresh, is_expiry) {
            _ if cell.contains("shprt_") => Field::RefreshToken,
            (true, true) => Field::RefreshExpires,
            (true, false) => Field::RefreshToken,
            (false, true) => Field::Expires,
            (false, false) => return None,
        };
        let name = if could_be_token(&self.name) {
            "…"
        } else {
            &self.name
        };
        Some(format!(
            "the column `{name}` is ignored, but looks like {}. If it is, pass --column '{}={name}'",
            field.title(),
            field.name()
        ))
    }
}

fn words(name: &str) -> impl Iterator<Item = String> {
    name.split(|c: char| !c.is_alphanumeric())
        .map(str::to_lowercase)
}

/// In a damaged row, a token can end up in a key.
fn could_be_token(name: &str) -> bool {
    name.len() > 64
        || words(name).any(|word| {
            word.ends_with("shpat") || word.matches(|c: char| c.is_ascii_digit()).count() > 2
        })
}
