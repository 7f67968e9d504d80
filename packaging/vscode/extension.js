// Starts halinit-lsp, from PATH, and hands it the "halinit" settings.
const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  client = new LanguageClient("halinit-lsp", "halinit", { command: "halinit-lsp" }, {
    documentSelector: ["android-rc", "halinit-hcl"].flatMap((language) => [
      { language, scheme: "file" },
      { language, scheme: "untitled" },
    ]),
    initializationOptions: () => workspace.getConfiguration().get("halinit"),
    synchronize: { configurationSection: "halinit" },
  });
  return client.start();
};

exports.deactivate = () => client?.stop();
