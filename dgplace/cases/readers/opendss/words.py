"""The commands, settings, classes and properties of OpenDSS, by what dgplace does with them.

All are full names in lower case. A command, setting or element that is in no list is refused.
"""

# These work in the engine's memory alone.
RUN_COMMANDS = (
    "select", "enable", "disable", "open", "close", "reset", "next", "sample", "calcvoltagebases",
    "setkvbase", "buildy", "init", "allocateloads", "capacity", "makebuslist", "makeposseq",
    "reduce", "reconductor", "remove", "setloadandgenkv", "updatestorage", "reprocessbuses",
    "cleanup", "finishtimestep", "_initsnap", "_solvenocontrol", "_samplecontrols",
    "_docontrolactions", "_solvedirect", "_solvepflow",
)  # fmt: skip
# These report, draw or save, and leave the load flow as it is.
OUTPUT_COMMANDS = (
    "show", "plot", "export", "visualize", "summary", "save", "dump", "interpolate", "rotate",
    "totals", "losses", "voltages", "currents", "powers",
    "fileedit", "formedit", "get", "help", "comhelp", "about", "addbusmarker", "clearbusmarkers",
    "closedi", "uuids", "guids", "giscoords", "panel", "relcalc", "vdiff", "nodediff", "top",
    "seqvoltages", "seqcurrents", "seqpowers", "puvoltages", "cktlosses", "phaselosses",
    "totalpowers", "nodelist", "zsc", "ysc", "zsc10", "zsc012", "zscrefresh", "variable",
    "varvalues", "varnames", "classes", "userclasses", "di_plot", "comparecases", "yearlycurves",
    "_showcontrolqueue", "pstcalc", "calcincmatrix", "calcincmatrix_o", "calclaplacian",
    "refine_buslevels", "exportoverloads", "exportvviolations", "allpceatbus", "allpdeatbus",
    "cvrtloadshapes", "wait", "quit",
)  # fmt: skip
COORDINATE_COMMANDS = ("buscoords", "latlongcoords", "setbusxy")
RUN_SETTINGS = (
    "type", "element", "class", "object", "circuit", "terminal", "bus", "hour", "sec", "time",
    "year", "stepsize", "h", "number", "random", "frequency", "basefrequency",
    "defaultbasefrequency", "tolerance", "maxiterations", "miniterations", "algorithm",
    "loadmodel", "loadmult", "genmult", "%growth", "%mean", "%stddev", "ldcurve", "defaultdaily",
    "defaultyearly", "loadshapeclass", "allocationfactors", "cfactors", "numallociterations",
    "pricesignal", "pricecurve", "normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu",
    "%normal", "seasonrating", "seasonsignal", "allowduplicates", "zonelock", "voltagebases",
    "controlmode", "maxcontroliter", "cktmodel", "earthmodel", "longlinecorrection", "keeplist",
    "reduceoption", "keepload", "zmag", "trapezoidal", "sampleenergymeters", "ueweight",
    "lossweight", "ueregs", "lossregs",
)  # fmt: skip
# Of reports, drawings, processors, and studies that are not run.
IDLE_SETTINGS = (
    "editor", "tracecontrol", "demandinterval", "diverbose", "casename", "log", "recorder",
    "querylog", "eventlogdefault", "overloadreport", "voltexceptionreport", "showexport",
    "showreports", "concatenatereports", "registryupdate", "dssvisualizationtool", "linetypes",
    "markercode", "nodewidth", "daisysize", "markswitches", "switchmarkercode", "marktransformers",
    "transmarkercode", "transmarkersize", "markcapacitors", "capmarkercode", "capmarkersize",
    "markregulators", "regmarkercode", "regmarkersize", "markpvsystems", "pvmarkercode",
    "pvmarkersize", "markstorage", "storemarkercode", "storemarkersize", "markfuses",
    "fusemarkercode", "fusemarkersize", "markreclosers", "reclosermarkercode",
    "reclosermarkersize", "markrelays", "relaymarkercode", "relaymarkersize", "processtime",
    "totaltime", "steptime", "numcpus", "numcores", "numactors", "numanodes", "activeactor", "cpu",
    "actorprogress", "parallel", "harmonics", "neglectloady", "genkw", "genpf", "capkvar",
    "addtype", "autobuslist",
)  # fmt: skip
LOAD_FLOW_MODES = ("snapshot", "daily", "yearly", "dutycycle", "time", "peakday", "direct")
# These study the circuit that a load flow left, and some write files.
STUDY_MODES = ("faultstudy", "harmonics", "harmonict", "dynamics")

WOUND = ("transformer", "autotrans")
BRANCHES = ("line", *WOUND, "reactor", "capacitor")
INJECTIONS = ("load", "generator", "pvsystem", "storage")
CONTROLS = (
    "regcontrol", "capcontrol", "swtcontrol", "relay", "recloser", "fuse", "invcontrol",
    "expcontrol", "storagecontroller", "gendispatcher", "espvlcontrol", "upfccontrol",
)  # fmt: skip
METERS = ("monitor", "energymeter", "sensor")
SHAPES = ("loadshape", "tshape", "priceshape", "growthshape", "spectrum")

LIBRARY_PROPERTIES = ("usermodel", "shaftmodel", "dynadll")
IDLE_PROPERTIES = ("userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping")
FILE_PROPERTIES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
# The values of `action` that write no file, for the classes in which some do.
RUN_ACTIONS = {
    "loadshape": ("normalize",),
    "tshape": (),
    "priceshape": (),
    "monitor": (),
    "energymeter": ("allocate", "clear", "reduce", "take"),
}
