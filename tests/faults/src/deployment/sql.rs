//! A store's database, reached behind the store's back.

use crate::Fallible;

pub(crate) enum Sql {
    Sqlite(rusqlite::Connection),
    Postgres(Box<postgres::Client>),
}

impl Sql {
    pub(super) fn open(url: &str) -> Fallible<Self> {
        Ok(match url.strip_prefix("sqlite:") {
            Some(path) => Self::Sqlite(rusqlite::Connection::open(path)?),
            None => Self::Postgres(postgres::Client::connect(url, postgres::NoTls)?.into()),
        })
    }

    pub(crate) fn execute(&mut self, sql: &str) -> Fallible {
        match self {
            Self::Sqlite(connection) => connection.execute_batch(sql)?,
            Self::Postgres(client) => client.batch_execute(sql)?,
        }
        Ok(())
    }

    pub(crate) fn number(&mut self, sql: &str) -> Fallible<i64> {
        Ok(match self {
            Self::Sqlite(connection) => connection.query_row(sql, [], |row| row.get(0))?,
            Self::Postgres(client) => client.query_one(sql, &[])?.try_get(0)?,
        })
    }

    pub(crate) fn rows(&mut self, table: &str) -> Fallible<i64> {
        self.number(&format!("SELECT count(*) FROM {table}"))
    }

    pub(crate) fn columns(&mut self, table: &str) -> Fallible<Vec<String>> {
        let all = format!("SELECT * FROM {table}");
        Ok(match self {
            Self::Sqlite(connection) => {
                let statement = connection.prepare(&all)?;
                statement.column_names().map(str::to_owned).collect()
            }
            Self::Postgres(client) => {
                let statement = client.prepare(&all)?;
                statement
                    .columns()
                    .iter()
                    .map(|it| it.name().into())
                    .collect()
            }
        })
    }

    /// The space that a table takes on disk, with its indexes.
    pub(crate) fn bytes(&mut self, table: &str) -> Fallible<i64> {
        self.number(&match self {
            Self::Sqlite(_) => format!(
                "SELECT sum(pgsize) FROM dbstat
                 WHERE name IN (SELECT name FROM sqlite_schema WHERE tbl_name = '{table}')"
            ),
            Self::Postgres(_) => format!("SELECT pg_total_relation_size('{table}')"),
        })
    }
}
