// The JupyterLab extension, served as it is written. JupyterLab expects a module-federation container, which is an
// object with `init` and `get`, and lends its own packages to `init`. _server_extension.py answers the requests.
(() => {
  "use strict";

  const ANALYSE = "Analyse competing risks";
  const CELL_ID = "crstats-panel";
  const OPENABLE =
    /\.(crstats|zip|(csv|tsv|tab|txt|dat|xls[xm]?|parquet|pq|rds|rdata|rda|dta|z?sav|sas7bdat|xpt)(\.(gz|bz2|xz))?)$/i;
  const WIDGET_VIEW = "application/vnd.jupyter.widget-view+json";
  const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24" fill="none" stroke-width="1.8">
    <path stroke="#888" stroke-width="1.2" d="M2 2v20h20"/>
    <path stroke="#d55e00" d="M4 19h6v-2h6v-3h6"/>
    <path stroke="#1a85c8" d="M4 19h1v-5h3v-4h5V7h4V4h5"/></svg>`;
  const PACKAGES = {
    application: "@jupyterlab/application",
    apputils: "@jupyterlab/apputils",
    cells: "@jupyterlab/cells",
    docmanager: "@jupyterlab/docmanager",
    docregistry: "@jupyterlab/docregistry",
    filebrowser: "@jupyterlab/filebrowser",
    launcher: "@jupyterlab/launcher",
    notebook: "@jupyterlab/notebook",
    services: "@jupyterlab/services",
    ui: "@jupyterlab/ui-components",
    widgets: "@lumino/widgets",
  };
  const lab = {};

  async function ask(question, body) {
    const { makeRequest, makeSettings } = lab.services.ServerConnection;
    const settings = makeSettings();
    const request = { method: "POST", body: JSON.stringify(body) };
    const response = await makeRequest(`${settings.baseUrl}crstats/${question}`, request, settings);
    const answer = await response.json().catch(() => ({}));
    if (response.ok) return answer;
    throw new Error(answer.message || "This server started before crstats was installed. Restart JupyterLab.");
  }

  /** Offer the tile, the file browser's menu item, and the double click on a saved analysis. */
  function offerPanel(app, browsers, launcher, palette, shell) {
    const icon = new lab.ui.LabIcon({ name: "crstats:curves", svgstr: ICON });
    const browser = () => browsers.tracker.currentWidget;
    const selected = () => [...(browser()?.selectedItems() ?? [])].filter((item) => OPENABLE.test(item.name));

    async function open(path) {
      try {
        const notebook = await ask("notebook", { path });
        const opened = await app.commands.execute("docmanager:open", { path: notebook.path, factory: "Notebook" });
        shell?.collapseLeft();
        if (opened.context.isReady && opened.sessionContext.hasNoKernel) {
          await opened.sessionContext.changeKernel({ name: notebook.kernel });
        }
        return opened; // the launcher gives way to what a tile returns
      } catch (error) {
        await lab.apputils.showErrorMessage("The panel could not be opened", error.message);
      }
    }

    app.commands.addCommand("crstats:new", {
      label: (args) => (args.isPalette ? ANALYSE : "Competing risks"),
      caption: `${ANALYSE} by clicking, in a new notebook`,
      icon: (args) => (args.isPalette ? undefined : icon),
      execute: (args) => open(args.cwd ?? browser()?.model.path ?? ""),
    });
    const kernelIconUrl = `data:image/svg+xml,${encodeURIComponent(ICON)}`; // notebook tiles show no other icon
    launcher?.add({ command: "crstats:new", category: "Notebook", rank: 1, kernelIconUrl });
    palette?.addItem({ command: "crstats:new", category: "crstats", args: { isPalette: true } });

    app.commands.addCommand("crstats:open", {
      label: ANALYSE,
      icon,
      isVisible: () => selected().length === 1,
      execute: () => open(selected()[0].path),
    });
    app.contextMenu.addItem({ command: "crstats:open", selector: '.jp-DirListing-item[data-isdir="false"]', rank: 0 });

    // A double click must make a document, so it makes an empty one that hands over to the notebook.
    class HandOver extends lab.docregistry.ABCWidgetFactory {
      createNewWidget(context) {
        const empty = new lab.docregistry.DocumentWidget({ context, content: new lab.widgets.Widget() });
        context.ready.then(() => open(context.path)).finally(() => empty.dispose());
        return empty;
      }
    }
    const type = { name: "crstats", displayName: "Competing-risks analysis", extensions: [".crstats"], icon };
    app.docRegistry.addFileType(type);
    app.docRegistry.addWidgetFactory(
      new HandOver({ name: "Competing risks", fileTypes: [type.name], defaultFor: [type.name], readOnly: true }),
    );
  }

  /** Run the panel's cell whenever the notebook has a kernel in which its panel does not live. */
  async function keepRunning(notebook, documents, shell) {
    const { context, sessionContext } = notebook;
    await Promise.all([context.ready, sessionContext.ready]);
    const ownCell = () => notebook.content.widgets.find(({ model }) => model.id === CELL_ID && model.type === "code");
    if (notebook.isDisposed || !ownCell()) return;
    if (shell?.currentWidget === notebook) shell.collapseLeft();
    let starting = false;
    let restarted = false;
    let fatal = false;
    let latest = 0;

    async function revive() {
      const [cell, kernel, attempt] = [ownCell(), sessionContext.session?.kernel, ++latest];
      if (!cell || !kernel) return;
      const code = cell.model.sharedModel.getSource();
      if (!(await ask("cell", { code })).own) return;
      const { comms = {} } = (await kernel.requestCommInfo({ target_name: "jupyter.widget" })).content;
      // A live panel may hold an upload that is nowhere else, and "Run All" may have come first.
      const alive = cell.model.outputs.toJSON().some((output) => output.data?.[WIDGET_VIEW]?.model_id in comms);
      const queued = cell.inputArea?.promptNode.textContent.includes("*");
      if (alive || queued || attempt !== latest || code !== cell.model.sharedModel.getSource()) return;
      starting = true;
      await lab.cells.CodeCell.execute(cell, sessionContext).finally(() => (starting = false));
      // The saved output names the live panel, by which a reloaded page finds it.
      if (documents.autosave && context.contentsModel.writable) await context.save();
    }

    const tryToRevive = () => revive().catch((error) => console.warn("The crstats panel was not started.", error));
    sessionContext.kernelChanged.connect(tryToRevive);
    sessionContext.statusChanged.connect((_, status) => {
      if (status === "restarting" || status === "autorestarting") {
        // A cell that took the kernel down would do so without end.
        fatal = status === "autorestarting" && starting;
        restarted = true;
      } else if (status === "idle" && restarted) {
        restarted = false;
        if (!fatal) tryToRevive();
      }
    });
    tryToRevive();
  }

  const plugin = () => ({
    id: "crstats:panel",
    description: "Opens the crstats panel from the launcher and the file browser.",
    autoStart: true,
    requires: [lab.filebrowser.IFileBrowserFactory, lab.notebook.INotebookTracker, lab.docmanager.IDocumentManager],
    optional: [lab.launcher.ILauncher, lab.apputils.ICommandPalette, lab.application.ILabShell],
    activate(app, browsers, notebooks, documents, launcher, palette, shell) {
      offerPanel(app, browsers, launcher, palette, shell);
      const watch = (notebook) => app.restored.then(() => keepRunning(notebook, documents, shell));
      notebooks.forEach(watch);
      notebooks.widgetAdded.connect((_, notebook) => watch(notebook));
    },
  });

  let shared;
  (window._JUPYTERLAB ??= {}).crstats = {
    init: (scope) => void (shared = scope),
    async get() {
      // Voilà loads every extension too, but has no launcher or file browser to lend.
      if (!Object.values(PACKAGES).every((name) => name in shared)) return () => [];
      for (const [short, name] of Object.entries(PACKAGES)) {
        const versions = Object.values(shared[name]);
        const chosen = versions.find((version) => version.loaded) ?? versions[0];
        lab[short] = (await chosen.get())();
      }
      return () => [plugin()];
    },
  };
})();
